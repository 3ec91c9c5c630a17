package tarball

import (
	"archive/tar"
	"context"
	"iter"
	"maps"
	"time"
	"unicode/utf8"

	"mogrify/emit/internal/blocks"
	"mogrify/transform/tree"
)

// Write writes root and everything below it. For each thing that a tar cannot hold, such as a socket, it
// calls warnOfLoss.
func Write(ctx context.Context, w *blocks.Writer, root *tree.Node, warnOfLoss func(n *tree.Node, what string)) error {
	if err := Check(root); err != nil {
		return err
	}
	return write(ctx, w, root.Paths(), warnOfLoss, false)
}

// Check returns an error for a tree that a tar cannot hold.
func Check(root *tree.Node) error { return limits.Check(root) }

// WriteLayer writes a container layer, with the given paths and in the given order. It ranges
// over entries twice, concurrently, in order to read the contents ahead. If an inode has Links
// over 1, its second and later names become hard links.
func WriteLayer(
	ctx context.Context, w *blocks.Writer, entries iter.Seq2[string, *tree.Node],
	warnOfLoss func(n *tree.Node, what string),
) error {
	return write(ctx, w, entries, warnOfLoss, true)
}

// write implements [Write] and, if isLayer is set, [WriteLayer].
func write(
	ctx context.Context, w *blocks.Writer, entries iter.Seq2[string, *tree.Node],
	warnOfLoss func(n *tree.Node, what string), isLayer bool,
) error {
	contents := blocks.ReadAhead(ctx, func(yield func(*tree.Node) bool) {
		written := firstNames{}
		for path, n := range entries {
			if n.Kind == tree.File && written.visit(path, n) == "" && !yield(n) {
				return
			}
		}
	})
	defer contents.Close()

	archive := tar.NewWriter(w)
	written := firstNames{}
	for path, n := range entries {
		if n.Kind == tree.Socket {
			warnOfLoss(n, "a tar cannot hold a socket, so it is left out")
			continue
		}
		h := newHeader(path, n, written.visit(path, n))
		if isLayer && h.Typeflag == tar.TypeLink {
			repeatXattrs(h, n.Inode)
		}
		if isLayer && h.PAXRecords != nil {
			h.PAXRecords = literalRecords(h.PAXRecords, func(what string) { warnOfLoss(n, what) })
		}
		// Write the previous entry's padding first, because StartEntry may begin a new compressed part.
		err := archive.Flush()
		if err == nil {
			w.StartEntry(path, blockSize+h.Size)
			err = archive.WriteHeader(h)
		}
		if err != nil {
			return n.Errorf("%w", err)
		}
		if h.Typeflag == tar.TypeReg {
			if err := contents.Copy(archive, n); err != nil {
				return err
			}
		}
	}
	return archive.Close()
}

// repeatXattrs gives the header of a hard link the xattrs of its inode. containerd
// changes the owner again for each name, which clears a file's capabilities, and
// then sets only the xattrs of that member.
func repeatXattrs(h *tar.Header, in *tree.Inode) {
	records := xattrRecords(in)
	if records == nil {
		return
	}
	maps.Copy(records, h.PAXRecords)
	h.PAXRecords = records
}

// firstNames maps each hard-linked inode to the first path at which it was visited.
type firstNames map[*tree.Inode]string

// visit records an entry. It returns the earlier name that the entry is a hard link to, or "".
func (f firstNames) visit(path string, n *tree.Node) string {
	if n.Kind == tree.Dir || n.Links < 2 {
		return ""
	}
	first := f[n.Inode]
	if first == "" {
		f[n.Inode] = path
	}
	return first
}

// newHeader returns the header for n at path. If linkTo is not "", the header is a hard link to that name.
func newHeader(path string, n *tree.Node, linkTo string) *tar.Header {
	h := &tar.Header{
		Typeflag: typeFlags[n.Kind], Name: path, Mode: int64(n.Mode), Uid: int(n.UID), Gid: int(n.GID),
		ModTime: time.Unix(n.Time, 0), Devmajor: int64(n.Major), Devminor: int64(n.Minor),
	}
	switch {
	case linkTo != "":
		h.Typeflag, h.Linkname = tar.TypeLink, linkTo
	case n.Kind == tree.Dir:
		h.Name += "/"
	case n.Kind == tree.File:
		h.Size = n.Content.Size
	case n.Kind == tree.Symlink:
		h.Linkname = n.Source
	}
	if linkTo == "" {
		h.PAXRecords = xattrRecords(n.Inode)
	}
	if !utf8.ValidString(h.Name) || !utf8.ValidString(h.Linkname) {
		if h.PAXRecords == nil {
			h.PAXRecords = map[string]string{}
		}
		h.PAXRecords["hdrcharset"] = "BINARY" // Otherwise bsdtar tries to convert the name from UTF-8.
	}
	return h
}
