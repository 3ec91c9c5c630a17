package directory

import (
	"context"
	"fmt"
	"os"
	"path"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"

	"mogrify/emit/internal/host"
	"mogrify/transform/tree"
)

// ReadOptions change what [Read] reports. Their functions get a path from the
// top, which is "" itself, and must be safe for concurrent use.
type ReadOptions struct {
	Stat          bool // record inode numbers, link counts and sizes on disk
	OneFileSystem bool // list a mount point as an empty directory

	// Shallow, if set, reports the directories that are listed but not entered.
	// An entry that it reports is left out if it cannot be read.
	Shallow func(path string) bool
}

// A reader reads directories side by side. Each goroutine touches only the
// children of the directory that it reads.
type reader struct {
	ReadOptions
	group  *errgroup.Group
	device uint64

	mu     sync.Mutex
	shared map[*tree.Inode]hostID // the inodes that have several names
}

type hostID struct{ device, inode uint64 }

// Read describes whatever is at source, and all below it. The Source of a file
// is its path on the host.
func Read(ctx context.Context, source string, o ReadOptions) (*tree.Node, error) {
	if err := host.Check(); err != nil {
		return nil, err
	}
	s := &reader{ReadOptions: o, shared: map[*tree.Inode]hostID{}}
	if s.Shallow == nil {
		s.Shallow = func(string) bool { return false }
	}
	s.group, ctx = errgroup.WithContext(ctx)
	s.group.SetLimit(runtime.GOMAXPROCS(0))
	top := tree.NewRoot()
	err := host.At(source, func(e host.Entry) (err error) {
		top.Inode, s.device, err = s.inode(e)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	if top.Kind == tree.Dir && !s.Shallow("") {
		s.group.Go(func() error { return s.directory(ctx, top, strings.TrimSuffix(source, "/"), "") })
	}
	if err := s.group.Wait(); err != nil {
		return nil, err
	}
	s.joinHardlinks(top)
	return top, nil
}

// directory fills n from the directory source, which is at where below the top.
func (s *reader) directory(ctx context.Context, n *tree.Node, source, where string) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	subdirs, err := s.list(n, source, where)
	if err != nil {
		return err
	}
	for _, sub := range subdirs {
		below := path.Join(where, sub.Name())
		if s.Shallow(below) {
			continue
		}
		read := func() error { return s.directory(ctx, sub, source+"/"+sub.Name(), below) }
		if !s.group.TryGo(read) {
			if err := read(); err != nil {
				return err
			}
		}
	}
	return nil
}

// list reads one directory, and holds no descriptor when it returns.
func (s *reader) list(n *tree.Node, source, where string) (subdirs []*tree.Node, err error) {
	var fd int
	err = host.At(source+"/", func(e host.Entry) (err error) {
		fd, err = unix.Openat(e.Dir, e.Name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	f := os.NewFile(uintptr(fd), source)
	defer f.Close()
	names, err := f.Readdirnames(-1)
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	for _, name := range names {
		path := source + "/" + name
		in, device, err := s.inode(host.Entry{Dir: fd, Name: name, Path: path})
		if err != nil && s.Shallow(strings.TrimPrefix(where+"/"+name, "/")) {
			continue // it will be excluded, as a process in /proc that has just ended is
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		elsewhere := s.OneFileSystem && device != s.device
		if elsewhere && in.Kind != tree.Dir {
			continue
		}
		child := n.Link(path[len(source)+1:], in)
		if in.Kind == tree.Dir && !elsewhere {
			subdirs = append(subdirs, child)
		}
	}
	return subdirs, nil
}

func (s *reader) inode(e host.Entry) (in *tree.Inode, device uint64, err error) {
	var st unix.Stat_t
	if err := e.Lstat(&st); err != nil {
		return nil, 0, err
	}
	in = &tree.Inode{Kind: tree.Kind(st.Mode >> 12), Mode: uint16(st.Mode & 0o7777), UID: st.Uid, GID: st.Gid, Time: st.Mtim.Sec}
	device = uint64(st.Dev) //nolint:unconvert // its type varies with the system
	switch {
	case in.Kind.String() == "":
		return nil, 0, fmt.Errorf("no image can hold a file of type %#o", st.Mode&unix.S_IFMT)
	case in.Kind == tree.File:
		in.Source = e.Path
	case in.Kind == tree.Symlink:
		if in.Source, err = e.Readlink(); err != nil {
			return nil, 0, err
		}
		in.Mode = 0o777
	case in.Kind.IsDevice():
		rdev := uint64(st.Rdev) //nolint:unconvert // likewise
		in.Major, in.Minor = unix.Major(rdev), unix.Minor(rdev)
	}
	if s.Stat {
		in.SetAttr("stat.blocks", strconv.FormatInt(st.Blocks, 10))
		in.SetAttr("stat.inode", strconv.FormatUint(st.Ino, 10))
		in.SetAttr("stat.nlink", fmt.Sprint(st.Nlink))
		if in.Kind != tree.File {
			in.SetAttr("stat.path", e.Path)
		}
		if in.Kind == tree.Dir {
			in.SetAttr("stat.size", strconv.FormatInt(st.Size, 10))
		}
	}
	if st.Nlink > 1 && in.Kind != tree.Dir {
		s.mu.Lock()
		s.shared[in] = hostID{device, st.Ino}
		s.mu.Unlock()
	}
	return in, device, e.ReadXattrs(in)
}

// joinHardlinks gives all names of an inode the one that the first name got.
func (s *reader) joinHardlinks(top *tree.Node) {
	if len(s.shared) == 0 {
		return
	}
	first := map[hostID]*tree.Inode{}
	for n := range top.All() {
		if id, ok := s.shared[n.Inode]; ok {
			if first[id] == nil {
				first[id] = n.Inode
			}
			n.Inode = first[id]
		}
	}
}
