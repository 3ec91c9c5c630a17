package emit

import (
	"cmp"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit/internal/bmap"
	"mogrify/emit/internal/cpio"
	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/erofs"
	"mogrify/emit/internal/ext4"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/oci"
	"mogrify/emit/internal/qcow2"
	"mogrify/emit/internal/squashfs"
	"mogrify/emit/internal/tarball"
	"mogrify/emit/internal/verity"
	"mogrify/emit/internal/vfat"
	"mogrify/lexer"
)

// formats returns the table of outputs. A row that needs more of the options
// than a [format.Request] has is given that here.
func formats(o *Options) []format.Format {
	rows := []format.Format{
		squashfs.Format(o.Squashfs),
		erofs.Format(),
		tarball.Format(),
		cpio.Format(),
		directory.Format(),
		ext4.Format("ext4", ext4.Ext4),
		ext4.Format("ext3", ext4.Ext3),
		ext4.Format("ext2", ext4.Ext2),
		vfat.Format(),
		oci.Format(oci.Layering{Base: o.Base, MaxLayers: o.Layers, Sources: o.Sources}),
	}
	rows = append(rows, disk.Format(o.Partitions, o.Payload, filesystems(rows)))
	return append(rows, qcow2.Format(), verity.Format(), verity.RootHashFormat(o.Partitions), bmap.Format())
}

// diskRow returns the row of the raw disk.
func diskRow(o *Options) *format.Format {
	rows := formats(o)
	return &rows[slices.IndexFunc(rows, func(row format.Format) bool { return row.IsDisk })]
}

// filesystems returns those of the rows that can be partitions.
func filesystems(rows []format.Format) (all []*format.Filesystem) {
	for _, row := range rows {
		if row.Filesystem != nil {
			all = append(all, row.Filesystem)
		}
	}
	return all
}

// suffixes has the extension of each codec that compresses a whole output.
var suffixes = map[string]string{"gzip": ".gz", "zstd": ".zst", "xz": ".xz", "lz4": ".lz4"}

// contractions are the extensions that stand for two.
var contractions = map[string]string{".tgz": ".tar.gz", ".tzst": ".tar.zst", ".txz": ".tar.xz"}

// A kind is a row, and the codec with which the output is compressed as a whole, if any.
type kind struct {
	*format.Format
	compression string
}

func (k kind) String() string {
	if k.Format == nil {
		return ""
	}
	return k.Names[0] + suffixes[k.compression]
}

func kinds(o *Options) (all []kind) {
	for _, row := range formats(o) {
		all = append(all, kind{Format: &row})
		for _, compression := range row.Compressions {
			all = append(all, kind{&row, compression})
		}
	}
	return all
}

// Types returns the types of output.
func Types() (types []string) {
	for _, k := range kinds(new(Options)) {
		types = append(types, k.String())
	}
	return types
}

// TypeOf returns the type that the name of an output stands for, or "".
func TypeOf(path string) string { return kindOf(path, kinds(new(Options))).String() }

// kindOf returns the zero value if the name tells none of the kinds.
func kindOf(path string, all []kind) kind {
	if strings.HasSuffix(path, "/") {
		path = ".dir"
	}
	path = cmp.Or(contractions[filepath.Ext(path)], path)
	for _, k := range all {
		for _, name := range k.Names {
			if strings.HasSuffix(path, "."+name+suffixes[k.compression]) {
				return k
			}
		}
	}
	return kind{}
}

// editedFilesystem returns the kind of the filesystem that was read, going by the size and
// the UUID among the settings, or else the zero value. A name such as x.img then stands
// for that kind, since people give it to a filesystem as often as to a disk.
func editedFilesystem(settings []lexer.Action, all []kind) kind {
	isSet := func(name string) bool {
		return slices.ContainsFunc(settings, func(line lexer.Action) bool { return line.Get("name") == name })
	}
	for _, k := range all {
		if k.Filesystem != nil && isSet(k.Names[0]+".size") && isSet(k.Names[0]+".uuid") {
			return k
		}
	}
	return kind{}
}

func chooseKind(out Output, o *Options) (kind, error) {
	all := kinds(o)
	named, given := kindOf(out.Path, all), kindOf("."+out.Type, all)
	chosen := cmp.Or(given, named)
	switch {
	case out.Type != "" && given.Format == nil:
		return kind{}, fmt.Errorf("unknown type %q%s; there are %s", out.Type, lexer.Suggest(out.Type, Types()), strings.Join(Types(), ", "))
	case chosen.Format == nil && out.Path == "-":
		chosen = kindOf(".tar", all)
	case chosen.Format == nil:
		return kind{}, fmt.Errorf("the name %s tells no type; end it in / for a directory, or give -t with one of %s", out.Path, strings.Join(Types(), ", "))
	case chosen.Format == named.Format && chosen.compression == "": // as in -t tar -o x.tar.gz
		chosen = named
	}
	if chosen.IsDisk && chosen.compression == "" && out.Type == "" && len(o.Partitions) == 0 {
		chosen = cmp.Or(editedFilesystem(o.Settings, all), chosen)
	}
	// A name such as x.tar says how it is compressed, so that one run can write it
	// beside a squashfs that --comp is meant for.
	// For a disk, --comp is always meant for the partitions.
	takesComp := chosen.Compressions != nil && !chosen.IsDisk
	if takesComp && chosen.compression == "" && chosen != named && o.Compression != "none" {
		chosen.compression = o.Compression
	}
	return chosen, nil
}
