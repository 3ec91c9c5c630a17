package scan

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

	"mogrify/transform/tree"
)

// A hostScan reads directories side by side. Each goroutine touches only the
// children of the directory that it reads.
type hostScan struct {
	Options
	group  *errgroup.Group
	device uint64

	mu     sync.Mutex
	shared map[*tree.Inode]hostID // the inodes that have several names
}

type hostID struct{ device, inode uint64 }

func readHost(ctx context.Context, source string, o Options) (*tree.Node, error) {
	s := &hostScan{Options: o, shared: map[*tree.Inode]hostID{}}
	s.group, ctx = errgroup.WithContext(ctx)
	s.group.SetLimit(runtime.GOMAXPROCS(0))
	top := tree.NewRoot()
	err := tree.At(source, func(dir int, name string) (err error) {
		top.Inode, s.device, err = s.inode(dir, name, source)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	if top.Kind == tree.Dir && (s.Shallow == nil || !s.Shallow(o.prefix())) {
		s.group.Go(func() error { return s.directory(ctx, top, strings.TrimSuffix(source, "/"), o.prefix()) })
	}
	if err := s.group.Wait(); err != nil {
		return nil, err
	}
	s.joinHardlinks(top)
	return top, nil
}

// directory fills n from the directory source, which is at where in the image.
func (s *hostScan) directory(ctx context.Context, n *tree.Node, source, where string) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	subdirs, err := s.list(n, source, where)
	if err != nil {
		return err
	}
	for _, sub := range subdirs {
		below := path.Join(where, sub.Name())
		if s.Shallow != nil && s.Shallow(below) {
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
func (s *hostScan) list(n *tree.Node, source, where string) (subdirs []*tree.Node, err error) {
	var fd int
	err = tree.At(source+"/", func(dir int, name string) (err error) {
		fd, err = unix.Openat(dir, name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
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
		in, device, err := s.inode(fd, name, path)
		if err != nil && s.Shallow != nil && s.Shallow(strings.TrimPrefix(where+"/"+name, "/")) {
			continue // it will be excluded, as a process in /proc that has just ended is
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
		elsewhere := s.OneFileSystem && device != s.device
		if elsewhere && in.Kind != tree.Dir {
			continue
		}
		if child := n.Link(path[len(source)+1:], in); in.Kind == tree.Dir && !elsewhere {
			subdirs = append(subdirs, child)
		}
	}
	return subdirs, nil
}

// inode describes the entry name in dir, whose whole path is path.
func (s *hostScan) inode(dir int, name, path string) (in *tree.Inode, device uint64, err error) {
	var st unix.Stat_t
	if err := unix.Fstatat(dir, name, &st, unix.AT_SYMLINK_NOFOLLOW); err != nil {
		return nil, 0, err
	}
	in = &tree.Inode{Kind: tree.Kind(st.Mode >> 12), Mode: uint16(st.Mode & 0o7777), UID: st.Uid, GID: st.Gid, Time: st.Mtim.Sec}
	device = uint64(st.Dev) //nolint:unconvert // its type varies with the system
	switch {
	case in.Kind.String() == "":
		return nil, 0, fmt.Errorf("no image can hold a file of type %#o", st.Mode&unix.S_IFMT)
	case in.Kind == tree.File:
		in.Source = path
	case in.Kind == tree.Symlink:
		if in.Source, err = readlink(dir, name, path); err != nil {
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
			in.SetAttr("stat.path", path)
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
	return in, device, readXattrs(in, dir, name, path)
}

// joinHardlinks gives all names of an inode the one that the first name got.
func (s *hostScan) joinHardlinks(top *tree.Node) {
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
