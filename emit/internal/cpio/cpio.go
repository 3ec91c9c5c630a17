// Package cpio writes a tree in the newc format, as the kernel wants it for an
// initramfs: every directory comes before what it holds.
package cpio

import (
	"context"
	"encoding/binary"
	"encoding/hex"
	"io"
	"math"

	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

const (
	magic   = "070701"
	trailer = "TRAILER!!!"
)

// limits has the sizes and times of newc. The rest are those of the kernel's
// loader, which skips an entry or makes another device without a message.
var limits = limit.Table{
	Format: "a cpio", Name: limit.LinuxName, Target: limit.LinuxPath, Size: math.MaxUint32,
	Times: limit.Times{Last: math.MaxUint32}, LinuxDevices: true,
}

// A header holds the numbers of an entry that are not always zero.
type header struct {
	inode, mode, uid, gid, links, time, size, major, minor uint32
}

type writer struct {
	w       io.Writer
	offset  int64
	buf     []byte
	lose    func(n *tree.Node, what string)
	inodes  uint32
	sharing map[*tree.Inode]*shared
}

// shared is an inode with several names, some of which are still to come.
type shared struct{ number, left uint32 }

// Write writes root and all below it. It calls lose for what a cpio cannot hold.
func Write(ctx context.Context, out io.Writer, root *tree.Node, lose func(n *tree.Node, what string)) error {
	if err := limits.Check(root); err != nil {
		return err
	}
	w := &writer{w: out, buf: make([]byte, 256<<10), lose: lose, sharing: map[*tree.Inode]*shared{}}
	for path, n := range root.Paths() {
		if err := w.entry(ctx, path, n); err != nil {
			return n.Errorf("%w", err)
		}
	}
	if err := w.header(header{links: 1}, trailer); err != nil {
		return err
	}
	return w.pad(512)
}

func (w *writer) entry(ctx context.Context, path string, n *tree.Node) error {
	switch {
	case len(path) > limit.LinuxPath: // other readers take it
		w.lose(n, "the path is too long for the kernel to unpack from an initramfs")
	case path == trailer:
		path = "./" + path
	}
	if n.Xattrs() != nil {
		w.lose(n, "a cpio cannot hold xattrs, so they are left out")
	}

	h := header{mode: n.StatMode(), uid: n.UID, gid: n.GID, links: n.Links, time: uint32(n.Time), major: n.Major, minor: n.Minor}
	if n.Kind == tree.Symlink && n.Links > 1 {
		w.lose(n, "a cpio cannot hard-link a symbolic link, so each name gets its own")
		h.links = 1
	}
	var last bool
	switch h.inode, last = w.number(n, h.links); {
	case n.Kind == tree.Symlink:
		h.size = uint32(len(n.Source))
	case n.Kind == tree.File && last: // of several names, the last has the content
		h.size = uint32(n.Content.Size)
	}
	err := w.header(h, path)
	switch {
	case err != nil || h.size == 0:
		return err
	case n.Kind == tree.Symlink:
		err = w.write([]byte(n.Source))
	default:
		err = n.Content.Read(ctx, w.buf, func(piece []byte, _ int64) error { return w.write(piece) })
	}
	if err != nil {
		return err
	}
	return w.pad(4)
}

// number returns the inode number for a name, and whether it is the last name.
func (w *writer) number(n *tree.Node, links uint32) (number uint32, last bool) {
	s := w.sharing[n.Inode]
	if s == nil {
		if w.inodes++; links == 1 || n.Kind == tree.Dir {
			return w.inodes, true
		}
		s = &shared{w.inodes, links}
		w.sharing[n.Inode] = s
	}
	s.left--
	return s.number, s.left == 0
}

func (w *writer) header(h header, name string) error {
	text := w.buf[:copy(w.buf, magic)]
	const device, checksum = 0, 0 // the device that held the file
	var word [4]byte
	for _, field := range [...]uint32{
		h.inode, h.mode, h.uid, h.gid, h.links, h.time, h.size, device, device, h.major, h.minor, uint32(len(name) + 1), checksum,
	} {
		text = hex.AppendEncode(text, binary.BigEndian.AppendUint32(word[:0], field))
	}
	if err := w.write(append(append(text, name...), 0)); err != nil {
		return err
	}
	return w.pad(4)
}

func (w *writer) write(p []byte) error {
	w.offset += int64(len(p))
	_, err := w.w.Write(p)
	return err
}

func (w *writer) pad(to int64) error {
	zeros := w.buf[:-w.offset&(to-1)]
	clear(zeros)
	return w.write(zeros)
}
