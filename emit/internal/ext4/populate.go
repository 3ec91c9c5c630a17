package ext4

import (
	"context"
	"fmt"
	"math"
	"os"
	"strconv"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

const (
	maxName  = 255
	maxLinks = 65000
	maxTime  = 1<<34 - 1<<31 - 1
)

type populator struct {
	session
	spare  string // a name that is free in the root
	files  int    // in the bench
	linked map[*tree.Inode]string
}

func populate(ctx context.Context, b *tool.Bench, root *tree.Node) error {
	p := &populator{session: session{ctx: ctx, bench: b}, spare: "mogrify-node", linked: map[*tree.Inode]string{}}
	for root.Child(p.spare) != nil {
		p.spare += "+"
	}
	if root.Child("lost+found") != nil {
		p.do("rmdir", "/lost+found")
	}
	for path, n := range root.Paths() {
		if err := check(n); err != nil {
			return err
		}
		// With a slash in front, no name is an option or an <inode>.
		if path = "/" + path; n == root {
			p.describe("/", n)
		} else if first, ok := p.linked[n.Inode]; ok {
			p.link(first, path)
		} else {
			p.create(path, n)
			p.describe(path, n)
		}
		if p.err != nil {
			return p.err
		}
	}
	p.flush()
	return p.err
}

func check(n *tree.Node) error {
	xattrs := 0
	for _, x := range n.Xattrs() {
		xattrs += 24 + len(x.Name) + len(x.Value)
	}
	switch {
	case len(n.Name()) > maxName:
		return n.Errorf("ext4 holds only names of up to %d bytes", maxName)
	case n.Kind == tree.Symlink && len(n.Source) >= blockSize:
		return n.Errorf("ext4 holds only link targets under %d bytes", blockSize)
	case n.Kind != tree.Dir && n.Links > maxLinks:
		return n.Errorf("ext4 holds only %d names for a file", maxLinks)
	case n.Major >= 1<<12 || n.Minor >= 1<<20:
		return n.Errorf("ext4 holds only majors below 4096 and minors below 1048576")
	case n.Time < math.MinInt32 || n.Time > maxTime:
		return n.Errorf("ext4 holds only times from 1901 to 2446")
	case xattrs > blockSize-32:
		return n.Errorf("ext4 holds only %d bytes of xattrs for an entry", blockSize)
	}
	return nil
}

func (p *populator) nextFile() string {
	p.files++
	return strconv.Itoa(p.files)
}

func (p *populator) create(path string, n *tree.Node) {
	switch n.Kind {
	case tree.Dir:
		p.do("mkdir", path)
		return
	case tree.Symlink:
		p.do("symlink", path, n.Source)
	case tree.File:
		name := p.nextFile()
		if p.err == nil {
			p.err = p.bench.Put(p.ctx, name, n)
		}
		p.do("write", name, path)
	default:
		// mknod takes no path, no socket and no large numbers. So make a fifo
		// in the root and move it, and let describe give it its type.
		p.do("mknod", p.spare, "p")
		p.do("sif", "/"+p.spare, "mode", "0"+strconv.FormatUint(uint64(n.StatMode()), 8))
		p.do("sif", "/"+p.spare, "block[1]", fmt.Sprint(n.Minor&0xff|n.Major<<8|n.Minor&^0xff<<12))
		p.link("/"+p.spare, path)
		p.do("unlink", "/"+p.spare)
	}
	if n.Links > 1 {
		p.linked[n.Inode] = path
		p.do("sif", path, "links_count", fmt.Sprint(n.Links))
	}
}

// link first makes and removes the name, since ln cannot grow a directory.
func (p *populator) link(from, to string) {
	p.do("symlink", to, "x")
	p.do("rm", to)
	p.do("ln", from, to)
}

func (p *populator) describe(path string, n *tree.Node) {
	p.do("sif", path, "mode", "0"+strconv.FormatUint(uint64(n.StatMode()), 8))
	if n.UID != 0 || n.GID != 0 {
		p.do("sif", path, "uid", fmt.Sprint(n.UID))
		p.do("sif", path, "gid", fmt.Sprint(n.GID))
	}
	// The low half is signed, and the extra field counts spans of 2^32 seconds.
	p.do("sif", path, "mtime_lo", fmt.Sprint(uint32(n.Time)))
	if span := (n.Time - int64(int32(n.Time))) >> 32; span != 0 {
		p.do("sif", path, "mtime_extra", fmt.Sprint(span))
	}
	for _, x := range n.Xattrs() {
		name := p.nextFile()
		if p.err == nil {
			p.err = os.WriteFile(p.bench.Path(name), []byte(x.Value), 0o600)
		}
		p.do("ea_set -f", name, "--", path, x.Name)
	}
}
