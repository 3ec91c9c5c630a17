package infile

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"strconv"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/cpio"
	"mogrify/emit/internal/deb"
	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
	"mogrify/emit/internal/zipfile"
	"mogrify/transform/tree"
)

// A reading is one file on its way into an image.
type reading struct {
	Options
	ctx   context.Context
	set   *Set
	image *input.Image

	format                string
	isTar, wrapsContainer bool
	parts                 []string
	base                  *Base
	source                *disk.Source
}

func (s *Set) newReading(ctx context.Context, o Options, size int64) *reading {
	warn := func(message string) {
		if o.Warn != nil {
			o.Warn(o.Label + ": " + message)
		}
	}
	return &reading{Options: o, ctx: ctx, set: s, image: input.NewImage(size, o.attrs(), warn)}
}

func (r *reading) finish(err error) (*Image, error) {
	if err == nil && r.parts == nil {
		err = r.unwrap()
	}
	if err == nil && r.Partition != 0 && r.source == nil {
		err = errors.New("it is not a partitioned disk, so --partition does not apply")
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", r.Label, err)
	}
	r.image.Finish()
	img := &Image{Set: r.set, Ref: r.Ref, Root: r.image.Root, Settings: r.image.Settings, InPlace: r.image.InPlace, label: r.Label, members: r.image}
	img.Format, img.Before, img.After = r.format, Outside{r.image.Before}, Outside{r.image.After}
	img.WrapsContainer, img.Parts, img.Base = r.wrapsContainer, r.parts, r.base
	img.disk = r.source
	r.image.Root = nil // so that the members alone can be kept
	return img, nil
}

func (r *reading) read(f *input.File) error {
	f.Name = r.Label
	r.image.Before.NoteStart(f, r.Offset)
	f, err := f.Section(r.Offset, f.Size-r.Offset)
	if err != nil {
		return fmt.Errorf("it ends before the offset %d", r.Offset)
	}
	if r.AsZip != nil {
		return r.zip(f)
	}
	if format := findFormat(f.Head()); format != nil {
		return r.readAs(format, f)
	}
	if err := refuseForeign(f.Stream(r.ctx).Preview(foreignHeadSize)); err != nil {
		return err
	}
	if zipfile.IsAtEnd(f, f.Size) {
		return r.zip(f)
	}
	return unknownFormat(f.Size)
}

func (r *reading) readAs(format *format, f *input.File) error {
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

// pipe unpacks an archive as it comes, and copies any other image first.
func (r *reading) pipe(in io.Reader) error {
	s, buffered := r.set, bufio.NewReaderSize(in, HeadSize)
	head, _ := buffered.Peek(HeadSize) // an error is met again
	if r.Offset == 0 && (tarball.Is(head) || cpio.Is(head) || codec.IsCompressed(head)) {
		return r.stream(s.files.NewPipeStream(r.ctx, buffered))
	}
	temp, err := s.Copy(buffered)
	if err != nil {
		return err
	}
	info, err := temp.Stat()
	if err != nil {
		return err
	}
	return r.read(s.files.NewFile(temp, info.Size()))
}

func (r *reading) archive(f *input.File) error { return r.stream(f.Stream(r.ctx)) }

// stream reads a tar or a cpio, which may be compressed.
func (r *reading) stream(outer *input.Stream) (err error) {
	defer func() { err = cmp.Or(err, outer.Close()) }()
	var inner *input.Stream
	if head, _ := outer.Peek(HeadSize); !tarball.Is(head) { // an error is met again
		inner = outer.Decompressed()
	}
	in := cmp.Or(inner, outer)
	defer func() { err = cmp.Or(err, in.Close()) }()
	head, err := in.Peek(HeadSize)
	if row := findUnpacked(head); row != nil && inner != nil {
		return r.unpack(row, inner, outer)
	}
	switch {
	case len(head) > 0 && tree.IsZero(head[:min(len(head), 1024)]) && tarball.Is(head) && !r.IgnoreZeros:
		r.format = "tar"
		if err := refuseForeign(in.Preview(foreignHeadSize)); err != nil {
			return err
		}
		return checkEmpty(in)
	case tarball.Is(head):
	case cpio.Is(head):
		r.format = "cpio"
		return cpio.Read(outer, inner, r.image)
	case err != nil:
		return err
	default:
		return cmp.Or(refuseForeign(in.Preview(foreignHeadSize)), errors.New("it holds neither a tar nor a cpio; anything else must be decompressed first"))
	}
	r.format, r.isTar = "tar", true
	err = tarball.Read(in, r.image, tarball.ReadOptions{IgnoreZeros: r.IgnoreZeros, Owners: r.Owners})
	if err != nil || inner == nil {
		return err
	}
	more, err := outer.SkipZeros()
	if more {
		return errors.New("other bytes follow the compressed tar")
	}
	return err
}

// checkEmpty tells a tar with no members from a file that only starts with zeros.
func checkEmpty(in *input.Stream) error {
	more, err := in.SkipZeros()
	switch {
	case !more:
		return err
	case in.Plain():
		return fmt.Errorf("it starts with %d zeros, and is in no format that can be read; scan --offset reads an image that is further in", in.Offset())
	}
	return errors.New("it starts with zeros, and is in no format that can be read")
}

func (r *reading) deb(f *input.File) error {
	data, err := deb.Data(f)
	if err != nil {
		return err
	}
	r.image.Before.Note("the control files of the package")
	if err := r.archive(data); err != nil {
		return fmt.Errorf("data.tar: %w", err)
	}
	r.format = "deb"
	// dpkg leaves a directory or a link as it finds it, such as /bin in a merged /usr.
	for n := range r.image.Root.All() {
		if n.Kind == tree.Dir && !n.Implied {
			n.SetAttr("merge", "keep")
		}
	}
	return nil
}
