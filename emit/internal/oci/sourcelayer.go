package oci

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
)

// A sourceLayer is a layer of an image that is being read.
type sourceLayer struct {
	descriptor
	name   string // for messages
	diffID digest // the digest of the uncompressed tar
	file   *input.File
}

// wrapError adds the layer's number and name to an error. The position counts from 0.
func (l *sourceLayer) wrapError(position int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("layer %d, %s: %w", position+1, l.name, err)
}

// detectType sets the media type from the layer's first bytes, since the stated type is often wrong
// or absent. It sets "" for a compression that the specification has no type for.
// An uncompressed layer that has no digest gets its DiffID as the digest, since both cover the same bytes.
func (l *sourceLayer) detectType() {
	head := l.file.Head()
	switch compression := codec.Detect(head); {
	// The test for a tar comes first, since the name of its first member could look like the magic of a codec.
	case tarball.Is(head) || compression == "":
		l.MediaType = typeLayer
		l.Digest = cmp.Or(l.Digest, l.diffID)
	case compression == "gzip" || compression == "zstd":
		l.MediaType = typeLayer + "+" + compression
	default:
		l.MediaType = ""
	}
}

// identify prepares a layer of a base image. It detects the layer's media type, checks that the DiffID is
// well formed, and computes the layer's digest if docker save gave none.
func (l *sourceLayer) identify(ctx context.Context) error {
	if _, err := l.diffID.newHash(); err != nil {
		return err
	}
	l.detectType()
	if l.Digest == "" {
		return l.checkBlob(ctx)
	}
	return nil
}

// completeDescriptor finds the media type and the digest of a layer from docker save, so that a
// manifest can list the layer. Unlike [sourceLayer.identify], it fails if the compression has no media type.
func (l *sourceLayer) completeDescriptor(ctx context.Context) error {
	l.detectType()
	switch {
	case l.MediaType == "":
		return errors.New("it is compressed with neither gzip nor zstd; flatten the image with emit first")
	case l.MediaType == typeLayer:
		l.Digest = l.diffID
		_, err := l.Digest.newHash() // This only checks that the digest is well formed.
		return err
	case l.Digest != "":
		return nil
	}
	// The archive states only the digest of the uncompressed tar, so the blob's digest is computed here.
	// A computed digest cannot reveal damage, so the layer is also decompressed to check the digest of the tar.
	if err := l.checkBlob(ctx); err != nil {
		return err
	}
	return l.decompressChecked(func(tar io.Reader) error {
		return l.file.Set().NewStream(ctx, io.NopCloser(tar)).Drain()
	})
}

// apply checks the layer and adds it to out. Afterwards the descriptor has the real media type and digest.
func (l *sourceLayer) apply(ctx context.Context, out *input.Image) error {
	l.detectType()
	if l.MediaType == typeLayer {
		return l.applyPlain(ctx, out)
	}
	if err := l.checkBlob(ctx); err != nil {
		return err
	}
	return l.applyCompressed(ctx, out)
}

// applyCompressed adds a compressed layer to out. It unpacks the contents of all files into a
// temporary file.
func (l *sourceLayer) applyCompressed(ctx context.Context, out *input.Image) error {
	return l.decompressChecked(func(tar io.Reader) error {
		stream := l.file.Set().NewStream(ctx, io.NopCloser(tar))
		err := readLayer(stream, out)
		return cmp.Or(err, stream.Close())
	})
}

// decompress returns the tar in a compressed layer. Another goroutine decompresses ahead of the caller.
func (l *sourceLayer) decompress() (io.ReadCloser, error) {
	r := l.file.Decompressed()
	if r == nil {
		return nil, input.ErrCutShort
	}
	return r, nil
}

// decompressChecked calls readTar with the layer's tar, and then checks the DiffID.
// The function readTar must consume the whole tar.
func (l *sourceLayer) decompressChecked(readTar func(tar io.Reader) error) error {
	tarHash, err := l.diffID.newHash()
	if err != nil {
		return err
	}
	r, err := l.decompress()
	if err != nil {
		return err
	}
	err = readTar(io.TeeReader(r, tarHash))
	if err := cmp.Or(err, r.Close()); err != nil {
		return err
	}
	if err := l.diffID.check(tarHash); err != nil {
		return fmt.Errorf("unpacked, %w", err)
	}
	return nil
}

// applyPlain adds an uncompressed layer to out. The contents stay in the blob.
func (l *sourceLayer) applyPlain(ctx context.Context, out *input.Image) error {
	err := l.checkBlob(ctx)
	if err == nil && l.Digest != l.diffID {
		err = copyChecked(ctx, io.Discard, l.file, l.diffID)
	}
	if err != nil {
		return err
	}
	return readLayer(l.file.Stream(ctx), out)
}

// checkBlob checks the digest of the layer as it is stored. If docker save gave no digest,
// checkBlob computes the digest instead.
func (l *sourceLayer) checkBlob(ctx context.Context) error {
	if l.Digest != "" {
		return copyChecked(ctx, io.Discard, l.file, l.Digest)
	}
	h := sha256.New()
	_, err := io.Copy(h, io.NewSectionReader(l.file, 0, l.file.Size))
	l.Digest = digestOf("sha256", h)
	return err
}

// readLayer applies the tar of a layer, with its whiteouts, to out.
func readLayer(in *input.Stream, out *input.Image) error {
	o := newOverlay(out)
	if err := tarball.Read(in, out, tarball.ReadOptions{Layer: true, Intercept: o.intercept}); err != nil {
		return err
	}
	return o.finish()
}
