package infile

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/cpio"
	"mogrify/emit/internal/deb"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/squashfs"
	"mogrify/emit/internal/tarball"
	"mogrify/emit/internal/zipfile"
)

// HeadSize is how many bytes [Is] needs to see, of a file that has as many.
const HeadSize = input.HeadSize

// A reading is one file on its way into an image.
type reading struct {
	Options
	ctx   context.Context
	image *input.Image
}

// A format is one row of the table of inputs.
type format struct {
	name string // "" for what only wraps another
	is   func(head []byte) bool
	read func(r *reading, f *input.File) error
}

// formats has tar first, since a member's name can start like anything.
func formats() []format {
	return []format{
		{"tar", tarball.Is, (*reading).stream},
		{"cpio", cpio.Is, (*reading).stream},
		{"squashfs", squashfs.Is, func(r *reading, f *input.File) error { return squashfs.Read(r.ctx, f, r.image) }},
		{"zip", zipfile.Is, func(r *reading, f *input.File) error { return zipfile.Read(r.ctx, f, r.image) }},
		{"deb", deb.Is, (*reading).deb},
		{"AppImage", isELF, (*reading).afterELF},
		{"", codec.IsCompressed, (*reading).stream},
	}
}

func findFormat(head []byte) *format {
	all := formats()
	if i := slices.IndexFunc(all, func(f format) bool { return f.is(head) }); i >= 0 {
		return &all[i]
	}
	return nil
}

// Is reports whether a file that starts with head is for [Set.Read], and not text.
func Is(head []byte) bool { return findFormat(head) != nil }

func (r *reading) read(f *input.File) error {
	f, err := f.Section(r.Offset, f.Size-r.Offset)
	if err != nil {
		return fmt.Errorf("it ends before the offset %d", r.Offset)
	}
	if format := findFormat(f.Head()); format != nil {
		return format.read(r, f)
	}
	if f.Size == 0 {
		return errors.New("it is empty")
	}
	var names []string
	for _, format := range formats() {
		if format.name != "" {
			names = append(names, format.name)
		}
	}
	return errors.New("it is in none of the formats that can be read: " + strings.Join(names, ", "))
}

// stream reads a tar or a cpio, which may be compressed.
func (r *reading) stream(f *input.File) (err error) {
	outer := f.Stream(r.ctx)
	var inner *input.Stream
	if !tarball.Is(f.Head()) {
		inner = outer.Decompressed()
	}
	in := cmp.Or(inner, outer)
	defer func() { err = cmp.Or(err, in.Close()) }()
	head, err := in.Peek(HeadSize)
	switch {
	case tarball.Is(head):
	case cpio.Is(head):
		return cpio.Read(outer, inner, r.image)
	case err != nil:
		return err
	default:
		return errors.New("it unpacks to neither a tar nor a cpio" + unpackHint(head))
	}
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

func unpackHint(head []byte) string {
	if bytes.IndexByte(head, 0) < 0 || Is(head) {
		return "; decompress it first"
	}
	return ""
}

func (r *reading) deb(f *input.File) error {
	data, err := deb.Data(f)
	if err != nil {
		return err
	}
	if err := r.stream(data); err != nil {
		return fmt.Errorf("data.tar: %w", err)
	}
	return nil
}
