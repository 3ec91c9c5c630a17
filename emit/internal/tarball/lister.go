package tarball

import (
	"archive/tar"
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// ErrNoListing says that a tar cannot be listed. The tar may still be valid, and [Read] can tell.
var ErrNoListing = errors.New("the tar has no listing")

// List reads the tar of a container layer to its end, and returns its listing. It returns
// [ErrNoListing] if the listing would take more than limit bytes, if a member is sparse, or if
// a member has content and is not a regular file.
func List(ctx context.Context, in io.Reader, limit int) (*Listing, error) {
	rec := &recorder{ctx: ctx, in: bufio.NewReaderSize(in, 256<<10), limit: limit}
	set := &input.Set{ListOnly: true}
	stream := set.NewStream(ctx, io.NopCloser(rec))
	defer func() { _ = stream.Close() }() // The stream has unpacked nothing, so Close cannot fail.
	// The image gets no entries, so it needs neither a size nor attributes. Warnings are dropped here,
	// since [Read] gives them when it reads the listing.
	r := &reader{ReadOptions: ReadOptions{Layer: true}, in: stream, image: input.NewImage(0, nil, func(string) {})}
	var h header
	err := r.next(&h)
	for ; err == nil; err = r.next(&h) {
		if err := r.listMember(&h, rec); err != nil {
			return nil, err
		}
	}
	if !errors.Is(err, errEnd) {
		return nil, err
	}
	if err := stream.Drain(); err != nil {
		return nil, err
	}
	return ParseListing(rec.encoded)
}

// listMember consumes the content of a member. It must consume the same bytes as [reader.add]
// does, whether or not [ReadOptions.Intercept] handles the member.
func (r *reader) listMember(h *header, rec *recorder) error {
	switch {
	case h.size < 0:
		return errNumber
	case h.typeFlag == tar.TypeXGlobalHeader:
		return r.readGlobal(h.size)
	case h.isSparse():
		return ErrNoListing
	case h.size == 0:
		return nil
	case h.inodeKind() != tree.File:
		return ErrNoListing
	case r.acls.captureAccountFile(h) != nil: // Read needs etc/passwd and etc/group, so they stay in the listing.
		return r.skipContent(h)
	}
	if err := rec.omit(h.size); err != nil {
		return err
	}
	// The padding of the file is all that is left. The last file of a layer may lack it.
	return r.skipPadding(h.size)
}

// A recorder adds all that is read through it to a listing. It never returns bytes beyond
// the end of a block, so the stream that reads from it cannot buffer the content that follows a header.
type recorder struct {
	ctx     context.Context
	in      *bufio.Reader
	offset  int64
	encoded []byte
	limit   int
}

func (r *recorder) Read(p []byte) (int, error) {
	if len(r.encoded) > r.limit {
		return 0, ErrNoListing
	}
	n, err := io.ReadFull(r.in, p[:min(len(p), blockSize-int(r.offset%blockSize))])
	if errors.Is(err, io.ErrUnexpectedEOF) {
		err = io.EOF
	}
	r.encoded = appendBytes(r.encoded, p[:n])
	r.offset += int64(n)
	return n, err
}

// omit skips the next size bytes, and records them as a [Gap]. It works in steps, to notice a cancellation.
func (r *recorder) omit(size int64) error {
	r.encoded = appendRun(r.encoded, gapRun, size)
	r.offset += size
	for size > 0 {
		n, err := r.in.Discard(int(min(size, 1<<20)))
		if err := cmp.Or(err, context.Cause(r.ctx)); err != nil {
			return err
		}
		size -= int64(n)
	}
	return nil
}
