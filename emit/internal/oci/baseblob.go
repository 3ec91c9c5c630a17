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
	sourceLayer
	blob *baseBlob
}

// A baseBlob holds the bytes of a layer of a base. A manifest may list the same blob several
// times, but the blob is hashed only once, in the background.
type baseBlob struct {
	layer sourceLayer

	checked  chan struct{} // closed once checkErr and checksum are set
	checkErr error
	checksum uint32 // the CRC of the bytes that were hashed

	// The listing is the layer's tar without the contents of its files, and the unpacker gets those
	// contents on demand. Both are nil for an uncompressed layer, and for a layer that has no listing
	// and is unpacked as a whole.
	listing  *tarball.Listing
	unpacker *unpacker
}

// newChecksum returns a CRC-32C, which costs a tenth as much as a digest.
func newChecksum() hash.Hash32 { return crc32.New(crc32.MakeTable(crc32.Castagnoli)) }

// check verifies the blob's digest, and also the DiffID if the layer is uncompressed.
func (b *baseBlob) check(ctx context.Context) {
	defer close(b.checked)
	l := &b.layer
	checksum := newChecksum()
	b.checkErr = copyChecked(ctx, checksum, l.file, l.Digest)
	b.checksum = checksum.Sum32()
	if b.checkErr == nil && l.MediaType == typeLayer && l.Digest != l.diffID {
		b.checkErr = copyChecked(ctx, io.Discard, l.file, l.diffID)
	}
}

// wait waits for [baseBlob.check], and returns its result.
func (b *baseBlob) wait(ctx context.Context) error {
	select {
	case <-b.checked:
		return b.checkErr
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// copyTo copies the blob, possibly while the check is still running. It fails at the end if the check
// failed, or if the copy's checksum shows that the copied bytes are not the bytes that were checked.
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

// loadListing gets the listing of a compressed layer, from the cache or by decompressing the layer.
// After an error the listing stays nil. [baseBlob.apply] then unpacks the whole layer, and reports any damage.
func (b *baseBlob) loadListing(ctx context.Context, cacheDir string) {
	l := &b.layer
	key := cache.Layer{Digest: string(l.Digest), DiffID: string(l.diffID)}
	if cacheDir != "" {
		if encoded := cache.LoadListing(cacheDir, key); encoded != nil {
			b.listing, _ = tarball.ParseListing(encoded) // A damaged listing gives nil, and is made again.
		}
	}
	if b.listing != nil {
		return
	}
	// The limit bounds the memory of the listing. A header takes about 150 bytes there, and seldom less
	// than 10 in a compressed layer, so 64 times the layer's size is ample.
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

// apply adds the layer to out. The function wrapError names the layer in errors that occur later, when a
// content is read.
func (b *baseBlob) apply(ctx context.Context, out *input.Image, wrapError func(error) error) error {
	l := &b.layer
	tar := &layerTar{blob: b, wrapError: wrapError}
	size := l.file.Size
	switch {
	case b.listing != nil:
		size = b.listing.Size
	case l.MediaType != typeLayer: // The layer is compressed, and has no listing.
		if err := b.wait(ctx); err != nil {
			return err
		}
		return l.applyCompressed(ctx, out)
	}
	// readLayer records in out.After the range of bytes that follows the end of the tar. Check now whether
	// that range holds anything but zeros, because a later check would have to unpack the layer. The records
	// of earlier layers are set aside meanwhile, so that only this layer's range is checked.
	earlier := out.After
	out.After = input.Outside{}
	err := readLayer(l.file.Set().NewFile(tar, size).Stream(ctx), out)
	rest, restErr := out.After.Find(ctx)
	out.After = earlier
	if rest != "" {
		out.After.Note("the bytes after its image")
	}
	tar.isApplied = true
	return cmp.Or(err, restErr)
}

// A layerTar reads the uncompressed tar of a layer. While the layer is being applied, only the
// headers matter. So until isApplied is set, reads do not wait for the check of the blob, and
// give zeros for the contents that a listing leaves out.
type layerTar struct {
	blob      *baseBlob
	wrapError func(error) error
	isApplied bool
}

// ReadAt implements [io.ReaderAt].
func (t *layerTar) ReadAt(p []byte, offset int64) (int, error) {
	b := t.blob
	if t.isApplied {
		<-b.checked
		if b.checkErr != nil {
			return 0, t.wrapError(b.checkErr)
		}
	}
	if b.listing == nil {
		return b.layer.file.ReadAt(p, offset)
	}
	return b.listing.ReadAt(p, offset, t.fillGap)
}

// fillGap fills dst with the bytes at offset in the gap g. A gap is the content of a file, which the listing
// leaves out.
func (t *layerTar) fillGap(dst []byte, g tarball.Gap, offset int64) error {
	if !t.isApplied {
		clear(dst)
		return nil
	}
	return t.wrapError(t.blob.unpacker.fill(dst, g, offset))
}
