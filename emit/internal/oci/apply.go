package oci

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
)

// explain names the layer in an error. Its position counts from 0.
func (l *storedLayer) explain(position int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("layer %d, %s: %w", position+1, l.name, err)
}

// detectType sets the media type by the content, since the stated one is often wrong
// or absent. It sets "" for a compression that the specification has no type for.
func (l *storedLayer) detectType() {
	head := l.file.Head()
	switch compression := codec.Detect(head); {
	case tarball.Is(head) || compression == "":
		l.MediaType = typeLayer
		l.Digest = cmp.Or(l.Digest, l.diffID)
	case compression == "gzip" || compression == "zstd":
		l.MediaType = typeLayer + "+" + compression
	default:
		l.MediaType = ""
	}
}

// apply adds the layer to an image, and leaves the descriptor true.
func (l *storedLayer) apply(ctx context.Context, out *input.Image) error {
	l.detectType()
	if l.MediaType == typeLayer {
		return l.applyPlain(ctx, out)
	}
	if err := l.checkBlob(ctx); err != nil {
		return err
	}
	return l.applyCompressed(ctx, out)
}

// applyCompressed unpacks the contents of all files into TMPDIR.
func (l *storedLayer) applyCompressed(ctx context.Context, out *input.Image) error {
	return l.decompressChecked(func(tar io.Reader) error {
		stream := l.file.Set().NewStream(ctx, io.NopCloser(tar))
		err := readLayer(stream, out)
		return cmp.Or(err, stream.Close())
	})
}

// decompress returns the tar in a compressed layer. Another goroutine decompresses ahead of the caller.
func (l *storedLayer) decompress() (io.ReadCloser, error) {
	r := l.file.Decompressed()
	if r == nil {
		return nil, input.ErrCutShort
	}
	return r, nil
}

// decompressChecked has read go through the whole tar, and then checks the digest of the tar.
func (l *storedLayer) decompressChecked(read func(tar io.Reader) error) error {
	plain, err := l.diffID.newHash()
	if err != nil {
		return err
	}
	r, err := l.decompress()
	if err != nil {
		return err
	}
	err = read(io.TeeReader(r, plain))
	if err := cmp.Or(err, r.Close()); err != nil {
		return err
	}
	if err := l.diffID.check(plain); err != nil {
		return fmt.Errorf("unpacked, %w", err)
	}
	return nil
}

func (l *storedLayer) applyPlain(ctx context.Context, out *input.Image) error {
	err := l.checkBlob(ctx)
	if err == nil && l.Digest != l.diffID {
		err = copyChecked(ctx, io.Discard, l.file, l.diffID)
	}
	if err != nil {
		return err
	}
	return readLayer(l.file.Stream(ctx), out)
}

// checkBlob runs before anything is parsed. It finds the digest if docker save gave none.
func (l *storedLayer) checkBlob(ctx context.Context) error {
	if l.Digest != "" {
		return copyChecked(ctx, io.Discard, l.file, l.Digest)
	}
	h := sha256.New()
	_, err := io.Copy(h, io.NewSectionReader(l.file, 0, l.file.Size))
	l.Digest = digestOf("sha256", h)
	return err
}

func readLayer(in *input.Stream, out *input.Image) error {
	o := newOverlay(out)
	if err := tarball.Read(in, out, tarball.ReadOptions{Layer: true, Take: o.take}); err != nil {
		return err
	}
	return o.finish()
}
