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

// ErrNoListing says that a tar may be sound, but that only [Read] can tell what it holds.
var ErrNoListing = errors.New("the tar has no listing")

// List reads the tar of a container layer to its end. It returns [ErrNoListing] if
// the listing would take more than limit bytes, or for a rare kind of member.
func List(ctx context.Context, in io.Reader, limit int) (*Listing, error) {
	rec := &recorder{ctx: ctx, in: bufio.NewReaderSize(in, 256<<10), limit: limit}
	set := &input.Set{ListOnly: true}
	stream := set.NewStream(ctx, io.NopCloser(rec))
	defer func() { _ = stream.Close() }() // It has unpacked nothing, so this cannot fail.
	// The warnings come when the listing is read.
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

// listMember passes over the same bytes as [reader.add], whether or not Take takes the member.
func (r *reader) listMember(h *header, rec *recorder) error {
	isFile := h.inodeKind() == tree.File && h.kind != tar.TypeLink
	switch {
	case h.size < 0:
		return errNumber
	case h.kind == tar.TypeXGlobalHeader:
		return r.readGlobal(h.size)
	case h.kind == tar.TypeGNUSparse || h.records[keySparse+"size"]+h.records[keySparse+"realsize"] != "":
		return ErrNoListing
	case h.size == 0:
		return nil
	case !isFile:
		return ErrNoListing
	case r.acls.watch(h) != nil: // Read looks at etc/passwd and etc/group, so they stay in the listing.
		return r.skip(h)
	}
	if err := rec.omit(h.size); err != nil {
		return err
	}
	// The padding of the file is all that is left. The last file of a layer may lack it.
	return r.pad(h.size)
}

// A recorder adds all that is read through it to a listing. It never returns bytes beyond
// the end of a block, so the stream above it has not buffered the content that follows a header.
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

// omit passes over the next size bytes, and records them as a gap.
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
