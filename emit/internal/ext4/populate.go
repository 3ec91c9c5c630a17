package ext4

import (
	"cmp"
	"fmt"
	"os"
	"runtime"
	"slices"
	"strconv"
	"sync"

	"mogrify/emit/internal/devnum"
	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

const (
	rootInode  inode = 2
	firstInode inode = 11 // which mke2fs gives to lost+found
	lostFound        = "lost+found"

	listingRoom = blockSize - 12 // a block of a directory ends in a checksum
	maxSource   = 400            // bytes of a payload's path in a command, which leaves room for any name
)

// A populator copies a tree into a new filesystem. debugfs finds a name by
// reading its directory from the start, so each name is used only once, to make
// it. After that the inode goes by its number: debugfs takes the first that is
// free, and none is ever freed, so they count up.
type populator struct {
	script
	lose     func(n *tree.Node, what string)
	now      int64 // the time that new inodes get
	next     inode
	linked   map[*tree.Inode]inode
	values   map[string]string // the files in the work directory that hold xattrs' values
	staged   int               // files in the work directory
	borrowed []*tree.Node      // files that debugfs reads where they are
}

// A listing is a directory that is being filled.
type listing struct {
	inode inode
	room  int // bytes that are free in its last block, at least
}

func (p *populator) populate(root *tree.Node) error {
	p.linked, p.values, p.next = map[*tree.Inode]inode{}, map[string]string{}, firstInode+1
	if root.Child(lostFound) != nil {
		p.do("rmdir /" + lostFound)
		p.next = firstInode
	}
	p.describe(rootInode, root)
	p.fill(&listing{rootInode, listingRoom - entrySize(".") - entrySize("..") - entrySize(lostFound)}, root)
	p.finish()
	// A payload that has changed or gone is the better explanation of a failure too.
	return cmp.Or(checkAllUnchanged(p.borrowed), p.err)
}

// checkAllUnchanged gives each core a share of the files.
func checkAllUnchanged(files []*tree.Node) error {
	shares := slices.Collect(slices.Chunk(files, len(files)/runtime.GOMAXPROCS(0)+1))
	errs := make([]error, len(shares))
	var workers sync.WaitGroup
	for i, share := range shares {
		workers.Go(func() {
			for _, n := range share {
				if err := checkUnchanged(n.Content); err != nil {
					errs[i] = n.Errorf("%w", err)
					return
				}
			}
		})
	}
	workers.Wait()
	return cmp.Or(errs...)
}

func checkUnchanged(content *tree.Content) error {
	r, err := content.Open()
	if err != nil {
		return err
	}
	return r.Close()
}

func entrySize(name string) int { return 8 + wholeWords(len(name)) }

func (p *populator) fill(dir *listing, from *tree.Node) {
	for _, n := range from.Children() {
		if p.err != nil {
			return
		}
		p.makeRoom(dir, n.Name())
		if first, ok := p.linked[n.Inode]; ok {
			p.name(dir, n, func(path string) string { return command("ln", first.String(), path) })
			continue
		}
		i := p.create(dir, n)
		p.describe(i, n)
		if n.Kind == tree.Dir {
			p.fill(&listing{i, listingRoom - entrySize(".") - entrySize("..")}, n)
		} else if n.Links > 1 {
			p.linked[n.Inode] = i
			p.set(i, "links_count", n.Links)
		}
	}
}

// makeRoom grows a directory before it is full, since ln cannot.
func (p *populator) makeRoom(dir *listing, name string) {
	if dir.room < entrySize(name) {
		p.do("expand_dir " + dir.inode.String())
		dir.room = listingRoom
	}
	dir.room -= entrySize(name)
}

// name adds the command that gives n its name in dir, and reports whether that
// went into the script. With a slash in it, no name is an option or an <inode>.
func (p *populator) name(dir *listing, n *tree.Node, commandFor func(path string) string) bool {
	line := commandFor("./" + n.Name())
	if !fitsInScript(line) {
		p.do(commandFor("/" + n.Path()))
		return false
	}
	p.enter(dir.inode)
	p.do(line)
	return true
}

func (p *populator) create(dir *listing, n *tree.Node) inode {
	i := p.next
	p.next++
	switch n.Kind {
	case tree.Dir:
		p.name(dir, n, func(path string) string { return command("mkdir", path) })
	case tree.Symlink:
		p.name(dir, n, func(path string) string { return command("symlink", path, n.Source) })
	case tree.File:
		source := p.source(n)
		inScript := p.name(dir, n, func(path string) string { return command("write", source, path) })
		if inScript {
			p.made = append(p.made, i)
		}
	default:
		// mknod takes no path, no socket and no large numbers. So make a fifo,
		// and give it its type before its real name, which records the type too.
		spare := "node"
		for n.Parent().Child(spare) != nil {
			spare += "+"
		}
		p.enter(dir.inode)
		p.do("mknod " + spare + " p")
		p.made = append(p.made, i)
		p.do("unlink " + spare)
		p.set(i, "mode", n.StatMode())
		p.set(i, "block[1]", devnum.Encode(n.Major, n.Minor))
		p.name(dir, n, func(path string) string { return command("ln", i.String(), path) })
	}
	return i
}

// source returns a file from which debugfs can read the content of n.
func (p *populator) source(n *tree.Node) string {
	if n.Content.Size == 0 {
		return p.fileOf("")
	}
	path := p.work.Absolute(n.Content.HostPath())
	quoted := command("", path)
	if path != "" && len(quoted) <= maxSource && fitsInScript(quoted) && tool.SameForAll(path) {
		p.borrowed = append(p.borrowed, n)
		return path
	}
	name := p.nextFile()
	if p.err == nil {
		p.err = p.work.Put(p.ctx, name, n)
	}
	return name
}

// fileOf returns a file in the work directory that holds value.
func (p *populator) fileOf(value string) string {
	if p.values[value] == "" && p.err == nil {
		p.values[value] = p.nextFile()
		p.err = os.WriteFile(p.work.Path(p.values[value]), []byte(value), 0o600)
	}
	return p.values[value]
}

func (p *populator) nextFile() string {
	p.staged++
	return strconv.Itoa(p.staged)
}

// describe sets the fields in which n differs from a new inode.
func (p *populator) describe(i inode, n *tree.Node) {
	// A new file has the mode of its source.
	isUsual := n.Kind == tree.Dir && n.Mode == 0o755 || n.Kind == tree.Symlink && n.Mode == 0o777
	if !isUsual {
		p.set(i, "mode", n.StatMode())
	}
	if n.UID != 0 {
		p.set(i, "uid", n.UID)
	}
	if n.GID != 0 {
		p.set(i, "gid", n.GID)
	}
	// The low half is signed, and the extra field counts spans of 2^32 seconds.
	if n.Time != p.now {
		p.set(i, "mtime_lo", uint32(n.Time))
	}
	if span := (n.Time - int64(int32(n.Time))) >> 32; span != 0 {
		p.set(i, "mtime_extra", uint32(span))
	}
	for _, x := range n.Xattrs() {
		if Limits.KeepsXattr(x.Name) {
			p.do(command("ea_set -f", p.fileOf(x.Value), "--", i.String(), x.Name))
		} else {
			p.lose(n, fmt.Sprintf("ext4 holds only ACLs and user, trusted and security xattrs, so %s is left out", x.Name))
		}
	}
}
