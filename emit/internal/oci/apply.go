package oci

import (
	"bufio"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/tarball"
	"mogrify/transform/tree"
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
	r := codec.NewReader(bufio.NewReaderSize(io.NewSectionReader(l.file, 0, l.file.Size), 256<<10))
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
	o := &overlay{out: out, hasLower: out.Root.Len() > 0, own: map[*tree.Node]bool{}}
	return tarball.Read(in, out, tarball.ReadOptions{Layer: true, Take: o.take})
}

// An overlay puts one layer over those below. Its whiteouts hide only what those
// have, wherever in the layer they come.
type overlay struct {
	out      *input.Image
	hasLower bool
	own      map[*tree.Node]bool // the entries of this layer, and their parents
	unmarked []string            // the members that own does not have yet
}

func (o *overlay) take(name string, kind tree.Kind) (bool, error) {
	if err := tree.CheckPath(name); err != nil {
		return false, err
	}
	dirName, base := path.Split(name)
	hidden, isWhiteout := strings.CutPrefix(base, whiteoutPrefix)
	switch {
	case base != opaqueName && (strings.HasPrefix(name, reservedPrefix) || strings.Contains(name, "/"+reservedPrefix)):
		return true, nil // what aufs keeps for itself
	case isWhiteout && (hidden == "" || hidden == "." || hidden == ".."):
		return false, errors.New("the whiteout names no entry")
	case !o.hasLower:
		return isWhiteout, nil
	case base == opaqueName:
		return true, o.hideAllIn(o.find(dirName + "."))
	case isWhiteout:
		return true, o.hide(o.find(dirName + hidden))
	}
	var err error
	if kind != tree.Dir {
		// A link that replaces a directory must not lead the old entries elsewhere.
		if there := o.find(name); there != nil && there.Len() > 0 {
			err = o.hideAllIn(there)
		}
	}
	o.unmarked = append(o.unmarked, name)
	return false, err
}

// find returns the entry of that name, through the links on the way, or nil.
func (o *overlay) find(name string) *tree.Node {
	n, _ := o.out.Root.Lookup(name, 0)
	return n
}

func (o *overlay) hideAllIn(dir *tree.Node) error {
	if dir == nil {
		return nil
	}
	for _, child := range dir.Children() {
		if err := o.hide(child); err != nil {
			return err
		}
	}
	return nil
}

func (o *overlay) hide(n *tree.Node) error {
	for _, name := range o.unmarked {
		for up := o.find(name); up != nil && !o.own[up]; up = up.Parent() {
			o.own[up] = true
		}
	}
	o.unmarked = o.unmarked[:0]
	if n == nil {
		return nil
	}
	if !o.own[n] {
		o.out.Remove(n)
		return nil
	}
	// Whiteouts could walk the layer's own entries again and again.
	if err := o.out.Spend(16); err != nil {
		return err
	}
	return o.hideAllIn(n)
}
