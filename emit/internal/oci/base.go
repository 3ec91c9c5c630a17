package oci

import (
	"context"
	"sync"

	"mogrify/transform/tree"
)

// A Base is an image that a new image is built on. The new image starts with the base's layers.
type Base struct {
	name     string
	digest   digest     // the digest of its manifest, or ""
	root     *tree.Node // a copy of the tree that the layers give, which no rule changes
	platform platform
	layers   []baseLayer
	history  []step
	maxTime  int64 // Later times in the base count as this time; see [Base.Clamp].

	spool  spool              // keeps the files that have been unpacked from the layers
	stop   context.CancelFunc // ends the checks and the unpacking of the layers
	checks sync.WaitGroup     // waits for the checks of the digests, which run in the background

	rawConfig      object // the configuration with all its fields, including unknown ones
	fromLines      object // the part of the configuration that the base's set lines express
	listedPlatform object // the platform as the OCI index that lists the base states it
}

// Clamp makes times in the base count as no later than epoch, to match a tree whose times
// were clamped. Otherwise every clamped entry would differ from the base, and be written again.
func (b *Base) Clamp(epoch int64) { b.maxTime = epoch }

// SameTime reports whether an inode of the tree has the same time as old, an inode of the base.
// Two implied directories, which exist only as parents, always match, since neither has a time of its own.
func (b *Base) SameTime(in, old *tree.Inode) bool {
	return in.Time == min(old.Time, b.maxTime) || in.Implied && old.Implied
}

func countEntries(root *tree.Node) (count int) {
	for range root.All() {
		count++
	}
	return count
}

// snapshot returns a copy of a tree that shares only the contents.
func snapshot(root *tree.Node) *tree.Node {
	// Each inode is cloned once, so that hard links stay linked. The map dirs has the copy of each directory.
	clones := make(map[*tree.Inode]*tree.Inode, countEntries(root))
	dirs := map[*tree.Node]*tree.Node{root: {Inode: root.Clone()}}
	for n := range root.All() {
		if n == root {
			continue
		}
		if clones[n.Inode] == nil {
			clones[n.Inode] = n.Clone()
		}
		clone := dirs[n.Parent()].Link(n.Name(), clones[n.Inode])
		if n.Kind == tree.Dir {
			dirs[n] = clone
		}
	}
	return dirs[root]
}
