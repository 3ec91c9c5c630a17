package oci

import (
	"cmp"
	"context"
	"errors"
	"hash"
	"hash/crc32"
	"io"

	"mogrify/emit/internal/cache"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
)

// A baseLayer is an item of the manifest of a [Base].
type baseLayer struct {
	storedLayer
	blob *baseBlob
}

// A baseBlob is the bytes of one or more layers of a base. It is hashed once, in the background.
type baseBlob struct {
	layer storedLayer

	checked  chan struct{} // is closed when the next two fields are set
	damage   error
	checksum uint32 // of the bytes that were hashed

	// A plain layer has neither of these, and nor has one that must be unpacked as a whole.
	listing  *tarball.Listing
	unpacker *unpacker
}

// newChecksum returns a hash that costs a tenth of what a digest does.
func newChecksum() hash.Hash32 { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }

func (b *baseBlob) check(ctx context.Context) {
	defer close(b.checked)
	l, checksum := &b.layer, newChecksum()
	b.damage = copyChecked(ctx, checksum, l.file, l.Digest)
	b.checksum = checksum.Sum32()
	if b.damage == nil && l.MediaType == typeLayer && l.Digest != l.diffID {
		b.damage = copyChecked(ctx, io.Discard, l.file, l.diffID)
	}
}

// wait returns the result of the check.
func (b *baseBlob) wait(ctx context.Context) error {
	select {
	case <-b.checked:
		return b.damage
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// copyTo copies the blob while it is still being hashed. It fails at the end unless
// the blob has its digest, and the copy has the same checksum as the bytes that were hashed.
func (b *baseBlob) copyTo(ctx context.Context, out io.Writer) error {
	checksum := newChecksum()
	if err := copyFile(ctx, io.MultiWriter(checksum, out), b.layer.file); err != nil {
		return err
	}
	if err := b.wait(ctx); err != nil {
		return err
	}
	if checksum.Sum32() != b.checksum {
		return errors.New("it has changed since its digest was checked")
	}
	return nil
}

// list finds the listing of a compressed layer, in the cache or by decompressing the layer.
// After any fault it leaves none, and [baseBlob.apply] then meets that fault again.
func (b *baseBlob) list(ctx context.Context, cacheDir string) {
	l := &b.layer
	key := cache.Layer{Digest: string(l.Digest), DiffID: string(l.diffID)}
	if cacheDir != "" {
		if encoded := cache.LoadListing(cacheDir, key); encoded != nil {
			b.listing, _ = tarball.ParseListing(encoded)
		}
	}
	if b.listing != nil {
		return
	}
	// A header takes about 150 bytes in a listing, and seldom less than 10 in a layer.
	limit := min(64<<10+64*l.file.Size, 1<<30)
	var listing *tarball.Listing
	err := l.decompressChecked(func(tar io.Reader) (err error) {
		listing, err = tarball.List(ctx, tar, int(limit))
		return err
	})
	if err != nil || b.wait(ctx) != nil {
		return
	}
	b.listing = listing
	if cacheDir != "" {
		cache.StoreListing(cacheDir, key, listing.Bytes())
	}
}

// apply adds the layer to an image. Explain names the layer in an error that is met when a content is read.
func (b *baseBlob) apply(ctx context.Context, out *input.Image, explain func(error) error) error {
	l := &b.layer
	tar := &layerTar{blob: b, explain: explain}
	size := l.file.Size
	switch {
	case b.listing != nil:
		size = b.listing.Size
	case l.MediaType != typeLayer:
		if err := b.wait(ctx); err != nil {
			return err
		}
		return l.applyCompressed(ctx, out)
	}
	// What follows the end of the tar is looked at now, so that no later look has to unpack it.
	after := out.After
	out.After = input.Outside{}
	err := readLayer(l.file.Set().NewFile(tar, size).Stream(ctx), out)
	rest, restErr := out.After.Find(ctx)
	out.After = after
	if rest != "" {
		out.After.Note("the bytes after its image")
	}
	tar.isApplied = true
	return cmp.Or(err, restErr)
}

// A layerTar reads the tar of a layer. While the layer is applied, only its headers matter,
// so it waits for no check and gives zeros for the contents that a listing leaves out.
type layerTar struct {
	blob      *baseBlob
	explain   func(error) error
	isApplied bool
}

// ReadAt implements [io.ReaderAt].
func (t *layerTar) ReadAt(p []byte, offset int64) (int, error) {
	b := t.blob
	if t.isApplied {
		<-b.checked
		if b.damage != nil {
			return 0, t.explain(b.damage)
		}
	}
	if b.listing == nil {
		return b.layer.file.ReadAt(p, offset)
	}
	return b.listing.ReadAt(p, offset, t.fillGap)
}

func (t *layerTar) fillGap(part []byte, g tarball.Gap, within int64) error {
	if !t.isApplied {
		clear(part)
		return nil
	}
	return t.explain(t.blob.unpacker.fill(part, g, within))
}
