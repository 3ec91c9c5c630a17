package input

import (
	"context"
	"fmt"
)

// Outside describes the bytes of a file that are not part of the image in it, such as a firmware
// header or a signature. Zeros are padding, and do not count.
type Outside struct{ parts []outsidePart }

type outsidePart struct {
	what  string // describes the part for a message
	bytes *File  // nil if the part is already known to hold more than zeros
}

// Note records bytes that are known not to be all zeros. The argument describes them for a message, as in
// "the bytes after its image".
func (o *Outside) Note(what string) { o.parts = append(o.parts, outsidePart{what: what}) }

// NoteStart records that the image starts at offset in f.
func (o *Outside) NoteStart(f *File, offset int64) {
	o.noteRange(f, 0, offset, "before")
}

// NoteEnd records that the image ends at offset in f.
func (o *Outside) NoteEnd(f *File, offset int64) {
	o.noteRange(f, offset, f.Size-offset, "after")
}

// noteRange records a range of f on one side of the image, "before" or "after". It ignores a range that is empty
// or does not lie within f.
func (o *Outside) noteRange(f *File, offset, size int64, side string) {
	section, err := f.Section(offset, size)
	if err != nil || size == 0 {
		return
	}
	what := fmt.Sprintf("the %d bytes %s its image", size, side)
	if size == 1 {
		what = "the byte " + side + " its image"
	}
	o.parts = append(o.parts, outsidePart{what, section})
}

// NoteRest records that the image ends at the current position of the stream. If the stream comes from
// a pipe or a decompressor, NoteRest reads it to its end, so that any checksum is verified.
func (o *Outside) NoteRest(in *Stream) error {
	if in.Plain() {
		o.NoteEnd(in.file, in.Offset())
		return nil
	}
	more, err := in.SkipZeros()
	if !more {
		return err
	}
	o.Note("the bytes after its image")
	return in.Drain()
}

// Find describes the first part that holds anything but zeros, or returns "". The parts are not
// read before Find is called, since the padding of a partition may be long.
func (o *Outside) Find(ctx context.Context) (string, error) {
	for _, part := range o.parts {
		if part.bytes == nil {
			return part.what, nil
		}
		more, err := part.bytes.Stream(ctx).SkipZeros()
		if err != nil {
			return "", part.bytes.WrapError(err)
		}
		if more {
			return part.what, nil
		}
	}
	return "", nil
}
