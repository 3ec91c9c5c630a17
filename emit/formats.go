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

// formats returns the table of output formats, with one row for each. If a format needs options that
// [format.Request] does not carry, they are passed to its row here.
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

// filesystems returns the filesystems that a partition can hold.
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

// shortExtensions maps an abbreviated extension to its full form.
var shortExtensions = map[string]string{".tgz": ".tar.gz", ".tzst": ".tar.zst", ".txz": ".tar.xz"}

// An outputType is a format together with the codec that compresses the whole output, such as
// tar.gz. The zero value stands for an unknown type.
type outputType struct {
	*format.Format
	compression string // "" if the output is not compressed as a whole
}

func (typ outputType) String() string {
	if typ.Format == nil {
		return ""
	}
	return typ.Names[0] + suffixes[typ.compression]
}

// outputTypes returns every format, each followed by its compressed variants.
func outputTypes(o *Options) (all []outputType) {
	for _, row := range formats(o) {
		all = append(all, outputType{Format: &row})
		for _, compression := range row.Compressions {
			all = append(all, outputType{&row, compression})
		}
	}
	return all
}

// Types returns the types of output.
func Types() (types []string) {
	for _, typ := range outputTypes(new(Options)) {
		types = append(types, typ.String())
	}
	return types
}

// TypeOf returns the type that the name of an output stands for, or "".
func TypeOf(path string) string { return typeByName(path, outputTypes(new(Options))).String() }

// typeByName returns the type that the extension of path stands for, or the zero value.
func typeByName(path string, all []outputType) outputType {
	if strings.HasSuffix(path, "/") {
		path = ".dir"
	}
	path = cmp.Or(shortExtensions[filepath.Ext(path)], path)
	for _, typ := range all {
		for _, name := range typ.Names {
			if strings.HasSuffix(path, "."+name+suffixes[typ.compression]) {
				return typ
			}
		}
	}
	return outputType{}
}

// editedFilesystem returns the type of the filesystem image that was an input, or the zero value.
// Such an input is recognized by the size and the UUID that it adds to the settings. An output
// named x.img then gets the same type, since people use that name for a filesystem as often as for
// a disk.
func editedFilesystem(settings []lexer.Action, all []outputType) outputType {
	isSet := func(name string) bool {
		return slices.ContainsFunc(settings, func(line lexer.Action) bool { return line.Get("name") == name })
	}
	for _, typ := range all {
		if typ.Filesystem != nil && isSet(typ.Names[0]+".size") && isSet(typ.Names[0]+".uuid") {
			return typ
		}
	}
	return outputType{}
}

// chooseType returns the type of an output from its Type, its name and the options. The Type wins over
// the name, and standard output is a tar by default.
func chooseType(out Output, o *Options) (outputType, error) {
	all := outputTypes(o)
	named := typeByName(out.Path, all)
	given := typeByName("."+out.Type, all) // The name of a type is also its extension.
	chosen := cmp.Or(given, named)
	switch {
	case out.Type != "" && given.Format == nil:
		return outputType{}, fmt.Errorf("unknown type %q%s; there are %s",
			out.Type, lexer.Suggest(out.Type, Types()), strings.Join(Types(), ", "))
	case chosen.Format == nil && out.Path == "-":
		chosen = typeByName(".tar", all)
	case chosen.Format == nil:
		err := fmt.Errorf("the name %s does not select a type; end it in / for a directory, or give -t with one of %s",
			out.Path, strings.Join(Types(), ", "))
		return outputType{}, err
	case chosen.Format == named.Format && chosen.compression == "": // as in -t tar -o x.tar.gz
		chosen = named
	}
	// Without partition lines, a name such as x.img may stand for the filesystem that is being edited.
	if chosen.IsDisk && chosen.compression == "" && out.Type == "" && len(o.Partitions) == 0 {
		chosen = cmp.Or(editedFilesystem(o.Settings, all), chosen)
	}
	// If the output's extension already gives the chosen type, --comp does not compress the output as a whole.
	// So x.tar stays uncompressed, and one run can write it beside a squashfs that --comp is meant for. For a
	// disk, --comp always applies to the partitions.
	takesComp := chosen.Compressions != nil && !chosen.IsDisk
	if takesComp && chosen.compression == "" && chosen != named && o.Compression != "none" {
		chosen.compression = o.Compression
	}
	return chosen, nil
}
