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
	scans []hostScan
	byID  map[fileID][]*tree.Node // made when it is first needed
}

// A hostScan is the top of one scan.
type hostScan struct {
	source string
	node   *tree.Node
	alone  bool // what is below it comes from other scans
}

type fileID struct{ device, inode uint64 }

func idOf(info fs.FileInfo) fileID {
	st, _ := info.Sys().(*syscall.Stat_t)
	return fileID{uint64(st.Dev), st.Ino} //nolint:unconvert // its type varies with the system
}

// visit calls do for each scanned entry that want accepts and the host still has.
func (h *hostFiles) visit(want func(*tree.Node) bool, do func(top *hostScan, n *tree.Node, id fileID)) {
	for i := range h.scans {
		top := &h.scans[i]
		for below, n := range top.node.Paths() {
			if want(n) {
				if info, err := os.Lstat(hostPath(top.source, below)); err == nil {
					do(top, n, idOf(info))
				}
			}
			if top.alone {
				break
			}
		}
	}
}

// hostPath does not clean, which would change what ".." after a link means.
func hostPath(source, below string) string {
	if below == "." {
		return source
	}
	return source + "/" + below
}

func (h *hostFiles) index() map[fileID][]*tree.Node {
	if h.byID == nil {
		h.byID = map[fileID][]*tree.Node{}
		h.visit(func(*tree.Node) bool { return true }, func(_ *hostScan, n *tree.Node, id fileID) { h.byID[id] = append(h.byID[id], n) })
	}
	return h.byID
}

// joinLinks makes one inode of the names that separate scans found for a file.
func (h *hostFiles) joinLinks() {
	if len(h.scans) < 2 {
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

// named returns the entries that are the file at path, under its own name. That
// is all that a big tree can afford for a file that is seldom there.
func (h *hostFiles) named(path string) (nodes []*tree.Node) {
	path, _ = filepath.EvalSymlinks(path)
	if info, err := os.Stat(path); err == nil {
		h.visit(func(n *tree.Node) bool { return n.Name() == info.Name() }, func(_ *hostScan, n *tree.Node, id fileID) {
			if id == idOf(info) {
				nodes = append(nodes, n)
			}
		})
	}
	return nodes
}

// mountPoints returns the directories that are not on the device of their source.
func (h *hostFiles) mountPoints() (nodes []*tree.Node) {
	devices := map[*hostScan]uint64{}
	h.visit(func(n *tree.Node) bool { return n.Kind == tree.Dir }, func(top *hostScan, n *tree.Node, id fileID) {
		if n == top.node {
			devices[top] = id.device
		} else if id.device != devices[top] {
			nodes = append(nodes, n)
		}
	})
	return nodes
}
