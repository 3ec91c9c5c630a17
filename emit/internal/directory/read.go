package directory

import (
	"context"
	"fmt"
	"os"
	"runtime"
	"runtime/trace"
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
		s.group.Go(func() error { return s.walk(ctx, &location{top, strings.TrimSuffix(source, "/"), ""}) })
	}
	if err := s.group.Wait(); err != nil {
		return nil, err
	}
	s.joinHardlinks(top)
	return top, nil
}

// A location is a directory that is to be read.
type location struct {
	node   *tree.Node
	source string // its path on the host
	where  string // its path from the top
}

func (l *location) below(name string) string { return strings.TrimPrefix(l.where+"/"+name, "/") }

func (l *location) open(e host.Entry) (*os.File, error) {
	fd, err := unix.Openat(e.Dir, e.Name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), l.source), nil
}

// walk reads the directory at l, and all below it. It steps into each first
// subdirectory by descriptor, so a deep path is not looked up anew at each level.
// The others wait, by path, so it holds two descriptors at most.
func (s *reader) walk(ctx context.Context, l *location) error {
	var dir *os.File
	err := host.At(l.source+"/", func(e host.Entry) (err error) {
		dir, err = l.open(e)
		return err
	})
	var waiting []*location
	for err == nil {
		subdirs, listErr := s.list(ctx, dir, l)
		if listErr != nil || len(subdirs) == 0 {
			_ = dir.Close()
			if listErr != nil {
				return listErr
			}
			return s.walkEach(ctx, waiting)
		}
		l, waiting = subdirs[0], append(waiting, subdirs[1:]...)
		parent := dir
		dir, err = l.open(host.Entry{Dir: int(parent.Fd()), Name: l.node.Name()})
		_ = parent.Close()
	}
	return fmt.Errorf("%s: %w", l.source, err)
}

// walkEach hands each directory to an idle worker, or else reads it itself.
func (s *reader) walkEach(ctx context.Context, dirs []*location) error {
	for _, l := range dirs {
		started := s.group.TryGo(func() error { return s.walk(ctx, l) })
		if started {
			continue
		}
		if err := s.walk(ctx, l); err != nil {
			return err
		}
	}
	return nil
}

// list reads one directory, and returns the subdirectories to enter.
func (s *reader) list(ctx context.Context, dir *os.File, l *location) (subdirs []*location, err error) {
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	defer trace.StartRegion(ctx, "parallel").End() // The section "scaling" of make bench counts these.
	names, err := dir.Readdirnames(-1)
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	fd := int(dir.Fd())
	for _, name := range names {
		source := l.source + "/" + name
		in, device, err := s.inode(host.Entry{Dir: fd, Name: name, Path: source})
		if err != nil && s.Shallow(l.below(name)) {
			continue // it will be excluded, as a process in /proc that has just ended is
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", source, err)
		}
		elsewhere := s.OneFileSystem && device != s.device
		if elsewhere && in.Kind != tree.Dir {
			continue
		}
		child := l.node.Link(source[len(l.source)+1:], in)
		if in.Kind == tree.Dir && !elsewhere && !s.Shallow(l.below(name)) {
			subdirs = append(subdirs, &location{child, source, l.below(name)})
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
		in.Source, err = e.Readlink()
		if err != nil {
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
