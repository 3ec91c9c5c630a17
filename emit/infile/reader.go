package infile

import (
	"context"
	"errors"
	"fmt"
	"strconv"

	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/zipfile"
)

// A reader holds the state of reading one file into an [Image].
type reader struct {
	Options
	ctx   context.Context
	set   *Set
	image *input.Image

	// These fields are filled in while the file is read.
	format         string   // becomes [Image.Format]
	isTar          bool     // whether the entries are the members of a tar
	wrapsContainer bool     // whether the entries are the blobs of a container image
	layoutFiles    []string // the files that were read, if the image is a directory
	base           *Base
	disk           *disk.Source
}

// newReader returns a reader for a file of the given size. The size only sets the limit on the memory that
// the entries may take.
func (s *Set) newReader(ctx context.Context, o Options, size int64) *reader {
	warn := func(message string) {
		if o.Warn != nil {
			o.Warn(o.Label + ": " + message)
		}
	}
	return &reader{Options: o, ctx: ctx, set: s, image: input.NewImage(size, o.attrs(), warn)}
}

// finish takes the error of one of the read methods, and returns the image or a labelled error.
func (r *reader) finish(err error) (*Image, error) {
	if err == nil && r.layoutFiles == nil {
		err = r.unwrapContainer()
	}
	if err == nil && r.Partition != 0 && r.disk == nil {
		err = errors.New("it is not a partitioned disk, so --partition does not apply")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.Label, err)
	}
	r.image.Finish()
	img := &Image{
		Ref:            r.Ref,
		Format:         r.format,
		Root:           r.image.Root,
		Settings:       r.image.Settings,
		InPlace:        r.image.InPlace,
		WrapsContainer: r.wrapsContainer,
		Parts:          r.layoutFiles,
		Base:           r.base,
		Before:         Outside{r.image.Before},
		After:          Outside{r.image.After},
		Set:            r.set,
		label:          r.Label,
		members:        r.image,
		disk:           r.disk,
	}
	// img.members is r.image, which finds contents by name and does not need the tree for that. Clearing its
	// pointer to the tree lets the tree be freed when a caller drops img.Root.
	r.image.Root = nil
	return img, nil
}

// read detects the format of f, and reads the image.
func (r *reader) read(f *input.File) error {
	f.Name = r.Label
	r.image.Before.NoteStart(f, r.Offset)
	f, err := f.Section(r.Offset, f.Size-r.Offset)
	if err != nil {
		return fmt.Errorf("it ends before the offset %d", r.Offset)
	}
	if r.AsZip != nil {
		return r.readZip(f)
	}
	if format := findFormat(f.Head()); format != nil {
		return r.readAs(format, f)
	}
	if err := refuseUnsupported(f.Stream(r.ctx).Preview(longHeadSize)); err != nil {
		return err
	}
	if zipfile.IsAtEnd(f, f.Size) {
		return r.readZip(f)
	}
	return unknownFormat(f.Size)
}

// readAs reads f in the given format. If the image is at an offset, an output that replaces the file must
// keep that offset. So readAs records the offset as a setting. If the format has no such setting, readAs notes
// in r.image.Before that replacing the file would lose the offset.
func (r *reader) readAs(format *format, f *input.File) error {
	r.format = format.name
	switch {
	case r.Offset == 0:
	case format.offsetSetting != "":
		r.image.SetInPlace(format.offsetSetting, strconv.FormatInt(r.Offset, 10))
	default:
		r.image.Before.Note(fmt.Sprintf("the offset of its image, %d,", r.Offset))
	}
	return format.read(r, f)
}
