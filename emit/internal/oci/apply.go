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

// apply adds the layer to an image. It goes by the content and not by the media
// type, which is often wrong or absent, and leaves the descriptor true.
func (l *storedLayer) apply(ctx context.Context, out *input.Image) error {
	head := l.file.Head()
	compression := codec.Detect(head)
	if tarball.Is(head) || compression == "" {
		l.MediaType = typeLayer
		return l.applyPlain(ctx, out)
	}
	l.MediaType = ""
	if compression == "gzip" || compression == "zstd" {
		l.MediaType = typeLayer + "+" + compression
	}
	if err := l.checkBlob(ctx); err != nil {
		return err
	}
	plain, err := l.diffID.newHash()
	if err != nil {
		return err
	}
	r := l.file.Decompressed()
	if r == nil {
		return input.ErrCutShort
	}
	stream := l.file.Set().NewStream(ctx, struct {
		io.Reader
		io.Closer
	}{io.TeeReader(r, plain), r})
	err = readLayer(stream, out)
	if err := cmp.Or(err, stream.Close()); err != nil {
		return err
	}
	if err := l.diffID.check(plain); err != nil {
		return fmt.Errorf("unpacked, %w", err)
	}
	return nil
}

func (l *storedLayer) applyPlain(ctx context.Context, out *input.Image) error {
	l.Digest = cmp.Or(l.Digest, l.diffID)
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
