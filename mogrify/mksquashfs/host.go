package mksquashfs

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"mogrify/transform/tree"
)

// hostFiles ties the scanned entries to the files that they came from, since
// mksquashfs knows a file that an option names by its inode.
type hostFiles struct {
	root    *tree.Node
	origins map[*tree.Node]origin   // of the entries that are not where their directory and name say
	scans   int                     // how many there have been
	byID    map[fileID][]*tree.Node // made when it is first needed
}

// An origin is where an entry is on the host.
type origin struct {
	path     string
	isSource bool // the command line or the list on standard input names it
}

type fileID struct{ device, inode uint64 }

func idOf(info fs.FileInfo) fileID {
	st, _ := info.Sys().(*syscall.Stat_t)
	return fileID{uint64(st.Dev), st.Ino} //nolint:unconvert // its type varies with the system
}

func (h *hostFiles) note(n *tree.Node, from origin) {
	if h.origins == nil {
		h.origins = map[*tree.Node]origin{}
	}
	h.origins[n], h.byID = from, nil
}

// path returns where n is on the host, or "" for a root that is nowhere. It does
// not clean the path, which would change what ".." after a link means.
func (h *hostFiles) path(n *tree.Node) string {
	if from, ok := h.origins[n]; ok || n.Parent() == nil {
		return from.path
	}
	return h.path(n.Parent()) + "/" + n.Name()
}

// id returns false if n is not on the host, or no longer.
func (h *hostFiles) id(n *tree.Node) (fileID, bool) {
	info, err := os.Lstat(h.path(n))
	if err != nil {
		return fileID{}, false
	}
	return idOf(info), true
}

// visit calls do for each scanned entry that want accepts and the host still has.
func (h *hostFiles) visit(want func(*tree.Node) bool, do func(n *tree.Node, id fileID)) {
	if h.scans == 0 {
		return
	}
	for n := range h.root.All() {
		if !want(n) {
			continue
		}
		if id, ok := h.id(n); ok {
			do(n, id)
		}
	}
}

func (h *hostFiles) index() map[fileID][]*tree.Node {
	if h.byID == nil {
		h.byID = map[fileID][]*tree.Node{}
		h.visit(func(*tree.Node) bool { return true }, func(n *tree.Node, id fileID) { h.byID[id] = append(h.byID[id], n) })
	}
	return h.byID
}

// joinLinks makes one inode of the names that separate scans found for a file.
func (h *hostFiles) joinLinks() {
	if h.scans < 2 {
		return
	}
	for _, names := range h.index() {
		for _, n := range names {
			if n.Kind != tree.Dir {
				n.Inode = names[0].Inode
			}
		}
	}
}

// named returns the entries that are the file at path and have its name. To find
// its other hard links, every entry would have to be looked up on the host.
func (h *hostFiles) named(path string) (nodes []*tree.Node) {
	path, _ = filepath.EvalSymlinks(path)
	if info, err := os.Stat(path); err == nil {
		h.visit(func(n *tree.Node) bool { return n.Name() == info.Name() }, func(n *tree.Node, id fileID) {
			if id == idOf(info) {
				nodes = append(nodes, n)
			}
		})
	}
	return nodes
}

// mountPoints returns the directories that are not on the device of their source.
func (h *hostFiles) mountPoints() (nodes []*tree.Node) {
	devices := map[*tree.Node]uint64{}
	h.visit(func(n *tree.Node) bool { return n.Kind == tree.Dir }, func(n *tree.Node, id fileID) {
		devices[n] = id.device
		if above, ok := devices[n.Parent()]; ok && above != id.device && !h.origins[n].isSource {
			nodes = append(nodes, n)
		}
	})
	return nodes
}
