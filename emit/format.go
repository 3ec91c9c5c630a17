package emit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/directory"
	"mogrify/emit/outfile"
	"mogrify/lexer"
)

// A format is one row of the table of outputs.
type format struct {
	names  []string // its type, and other extensions
	stream bool     // it can be compressed as a whole
	check  func(r *request, path string) error
	write  func(ctx context.Context, r *request, f *outfile.File) error // nil for a directory
}

var formats = []format{
	{[]string{"squashfs", "sqfs", "sqsh", "sfs"}, false, checkSquashfs, writeSquashfs},
	{[]string{"erofs"}, false, checkEROFS, writeEROFS},
	{[]string{"tar"}, true, checkStream, writeTar},
	{[]string{"cpio"}, true, checkStream, writeCpio},
	{[]string{"dir"}, false, checkDirectory, nil},
	{[]string{"ext4"}, false, checkFilesystem, writeFilesystem},
	{[]string{"vfat"}, false, checkFilesystem, writeFilesystem},
	{[]string{"raw", "img"}, false, checkDisk, writeDisk},
	{[]string{"oci"}, false, checkContainer, writeContainer},
}

// suffixes are the extensions of a compressed tar or cpio. One that has no short
// form is for cpio alone.
var suffixes = []struct{ extension, compression, shortTar string }{
	{".gz", "gzip", "tgz"}, {".zst", "zstd", "tzst"}, {".xz", "xz", "txz"}, {".lz4", "lz4", ""},
}

// Types returns the types of output.
func Types() (types []string) {
	for _, f := range formats {
		types = append(types, f.names[0])
		for _, s := range suffixes {
			if f.stream && (s.shortTar != "" || f.names[0] == "cpio") {
				types = append(types, f.names[0]+s.extension)
			}
		}
	}
	return types
}

// TypeOf returns the type that the name of an output stands for, or "".
func TypeOf(path string) string {
	if strings.HasSuffix(path, "/") {
		return "dir"
	}
	for _, s := range suffixes {
		if s.shortTar != "" && strings.HasSuffix(path, "."+s.shortTar) {
			return "tar" + s.extension
		}
		if base, ok := strings.CutSuffix(path, s.extension); ok && slices.Contains(Types(), TypeOf(base)+s.extension) {
			return TypeOf(base) + s.extension
		}
	}
	for _, f := range formats {
		if slices.ContainsFunc(f.names, func(name string) bool { return strings.HasSuffix(path, "."+name) }) {
			return f.names[0]
		}
	}
	return ""
}

func (r *request) chooseFormat(out Output) error {
	named := TypeOf(out.Path)
	kind := cmp.Or(TypeOf("."+out.Type), named)
	switch all := strings.Join(Types(), ", "); {
	case out.Type != "" && TypeOf("."+out.Type) == "":
		return fmt.Errorf("unknown type %q%s; there are %s", out.Type, lexer.Suggest(out.Type, Types()), all)
	case kind == "" && out.Path == "-":
		kind = "tar"
	case kind == "":
		return fmt.Errorf("the name %s tells no type; end it in / for a directory, or give -t with one of %s", out.Path, all)
	case strings.HasPrefix(named, kind+"."): // as in -t tar -o x.tar.gz
		kind = named
	}
	base, suffix, _ := strings.Cut(kind, ".")
	r.format = &formats[slices.IndexFunc(formats, func(f format) bool { return f.names[0] == base })]
	for _, s := range suffixes {
		if "."+suffix == s.extension {
			r.compression = s.compression
		}
	}
	// A name such as x.tar says what it is, so that one run can write it beside
	// a squashfs that --comp is meant for.
	if r.format.stream && r.compression == "" && named != kind && r.Compression != "none" {
		r.compression = r.Compression
	}
	if r.isContainer() && r.Compression != "none" {
		r.compression = cmp.Or(r.Compression, "gzip")
	}
	return nil
}

func checkDirectory(r *request, path string) error {
	if path == "-" {
		return &UsageError{errors.New("a directory cannot go to standard output")}
	}
	return directory.Check(path, r.Replace)
}
