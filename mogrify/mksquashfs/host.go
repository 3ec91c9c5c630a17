package mksquashfs

import (
	"io/fs"
	"os"
	"path/filepath"
	"syscall"

	"mogrify/transform/tree"
)

// hostFiles maps the scanned entries to the host's files that they came from. This is needed
// because mksquashfs identifies a file that an option names by its inode, not by its path.
type hostFiles struct {
	root    *tree.Node
	origins map[*tree.Node]origin   // for the entries whose host path is not their parent's plus their name
	scans   int                     // how many scans have added entries
	byID    map[fileID][]*tree.Node // built on first use by nodesByID
}

// An origin is where an entry is on the host.
type origin struct {
	path     string
	isSource bool // whether the command line or the list on standard input names the entry
}

// A fileID identifies a file on the host.
type fileID struct{ device, inode uint64 }

func idOf(info fs.FileInfo) fileID {
	st, _ := info.Sys().(*syscall.Stat_t) // Every FileInfo from package os has this type on Unix.
	return fileID{uint64(st.Dev), st.Ino} //nolint:unconvert // The type of Dev varies with the system.
}

// setOrigin records where n is on the host.
func (h *hostFiles) setOrigin(n *tree.Node, from origin) {
	if h.origins == nil {
		h.origins = map[*tree.Node]origin{}
	}
	h.origins[n] = from
	h.byID = nil
}

// path returns where n is on the host, or "" for a root that does not come from the host. The
// path is not cleaned, since cleaning would change the meaning of ".." after a link.
func (h *hostFiles) path(n *tree.Node) string {
	if from, ok := h.origins[n]; ok || n.Parent() == nil {
		return from.path
	}
	return h.path(n.Parent()) + "/" + n.Name()
}

// id returns the id of the host's file for n, or false if there is no such file (any more).
func (h *hostFiles) id(n *tree.Node) (fileID, bool) {
	info, err := os.Lstat(h.path(n))
	if err != nil {
		return fileID{}, false
	}
	return idOf(info), true
}

// forEach calls fn for each scanned entry that passes the filter and still exists on the host.
func (h *hostFiles) forEach(filter func(*tree.Node) bool, fn func(n *tree.Node, id fileID)) {
	if h.scans == 0 {
		return
	}
	for n := range h.root.All() {
		if !filter(n) {
			continue
		}
		if id, ok := h.id(n); ok {
			fn(n, id)
		}
	}
}

// nodesByID returns the scanned entries of each file on the host.
func (h *hostFiles) nodesByID() map[fileID][]*tree.Node {
	if h.byID == nil {
		h.byID = map[fileID][]*tree.Node{}
		all := func(*tree.Node) bool { return true }
		h.forEach(all, func(n *tree.Node, id fileID) { h.byID[id] = append(h.byID[id], n) })
	}
	return h.byID
}

// joinHardlinks gives one inode to all the names that separate scans found for the same file.
func (h *hostFiles) joinHardlinks() {
	if h.scans < 2 { // A single scan has joined its own hard links.
		return
	}
	for _, names := range h.nodesByID() {
		for _, n := range names {
			if n.Kind != tree.Dir {
				n.Inode = names[0].Inode
			}
		}
	}
}

// findByName returns the entries that were scanned from the host's file at path. It checks only the entries
// with that file's base name, to avoid looking up every entry on the host. So it misses hard links with other names.
func (h *hostFiles) findByName(path string) (nodes []*tree.Node) {
	path, _ = filepath.EvalSymlinks(path) // After an error the path is "", and Stat fails.
	if info, err := os.Stat(path); err == nil {
		h.forEach(func(n *tree.Node) bool { return n.Name() == info.Name() }, func(n *tree.Node, id fileID) {
			if id == idOf(info) {
				nodes = append(nodes, n)
			}
		})
	}
	return nodes
}

// mountPoints returns the directories that are on another device than their parent.
func (h *hostFiles) mountPoints() (nodes []*tree.Node) {
	devices := map[*tree.Node]uint64{}
	h.forEach(func(n *tree.Node) bool { return n.Kind == tree.Dir }, func(n *tree.Node, id fileID) {
		devices[n] = id.device
		if above, ok := devices[n.Parent()]; ok && above != id.device && !h.origins[n].isSource {
			nodes = append(nodes, n)
		}
	})
	return nodes
}
