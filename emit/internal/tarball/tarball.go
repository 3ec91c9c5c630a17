// Package tarball writes a tree as a tar: ustar, with pax records where an
// entry needs them.
package tarball

import (
	"archive/tar"
	"context"
	"io"
	"strings"
	"time"

	"mogrify/transform/tree"
)

var typeFlags = map[tree.Kind]byte{
	tree.File: tar.TypeReg, tree.Dir: tar.TypeDir, tree.Symlink: tar.TypeSymlink,
	tree.Char: tar.TypeChar, tree.Block: tar.TypeBlock, tree.Fifo: tar.TypeFifo,
}

// Write writes root and all below it. It calls lose for what a tar cannot hold.
func Write(ctx context.Context, w io.Writer, root *tree.Node, lose func(n *tree.Node, what string)) error {
	if err := limits.Check(root); err != nil {
		return err
	}
	archive := tar.NewWriter(w)
	written := map[*tree.Inode]string{} // the first name of each inode that has several
	buf := make([]byte, 256<<10)
	for path, n := range root.Paths() {
		if n.Kind == tree.Socket {
			lose(n, "a tar cannot hold a socket, so it is left out")
			continue
		}
		h := header(path, n)
		if first, ok := written[n.Inode]; ok {
			h.Typeflag, h.Linkname, h.Size, h.PAXRecords = tar.TypeLink, first, 0, nil
		} else if n.Kind != tree.Dir && n.Links > 1 {
			written[n.Inode] = path
		}
		err := archive.WriteHeader(h)
		if err == nil && h.Typeflag == tar.TypeReg {
			err = n.Content.Read(ctx, buf, func(piece []byte, _ int64) error {
				_, err := archive.Write(piece)
				return err
			})
		}
		if err != nil {
			return n.Errorf("%w", err)
		}
	}
	return archive.Close()
}

func header(path string, n *tree.Node) *tar.Header {
	h := &tar.Header{
		Typeflag: typeFlags[n.Kind], Name: path, Mode: int64(n.Mode), Uid: int(n.UID), Gid: int(n.GID),
		ModTime: time.Unix(n.Time, 0), Devmajor: int64(n.Major), Devminor: int64(n.Minor),
	}
	switch n.Kind {
	case tree.Dir:
		h.Name += "/"
	case tree.File:
		h.Size = n.Content.Size
	case tree.Symlink:
		h.Linkname = n.Source
	default:
	}
	for _, x := range n.Xattrs() {
		if h.PAXRecords == nil {
			h.PAXRecords = map[string]string{}
		}
		// A key ends at "=", so GNU tar escapes that, and the escape.
		name := strings.ReplaceAll(strings.ReplaceAll(x.Name, "%", "%25"), "=", "%3D")
		h.PAXRecords["SCHILY.xattr."+name] = x.Value
	}
	return h
}
