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

// ReadOptions are the options of [Read].
type ReadOptions struct {
	Stat          bool // Record inode numbers, link counts and sizes on disk as stat.* attributes.
	OneFileSystem bool // List a mounted directory as empty, and leave out a mounted file.

	// Shallow, if set, reports whether the directory at path is listed without its children. It is
	// also called for any child whose metadata cannot be read, and that child is left out if Shallow
	// returns true. The path is relative to the top directory, and is "" for the top itself. Shallow
	// must be safe for concurrent use.
	Shallow func(path string) bool
}

// A reader reads directories in parallel. The tree needs no lock, because each goroutine
// changes only the children of the directory that it reads.
type reader struct {
	ReadOptions
	group     *errgroup.Group
	topDevice uint64 // the device that holds the top directory

	mu      sync.Mutex             // guards hostIDs
	hostIDs map[*tree.Inode]fileID // the inodes that have several names on the host
}

// A fileID identifies an inode on the host.
type fileID struct{ device, inode uint64 }

// Read returns the tree of the file or directory at source. It reads no contents: the Source of
// each regular file is its path on the host.
func Read(ctx context.Context, source string, o ReadOptions) (*tree.Node, error) {
	if err := host.Check(); err != nil {
		return nil, err
	}
	r := &reader{ReadOptions: o, hostIDs: map[*tree.Inode]fileID{}}
	if r.Shallow == nil {
		r.Shallow = func(string) bool { return false }
	}
	r.group, ctx = errgroup.WithContext(ctx)
	r.group.SetLimit(runtime.GOMAXPROCS(0))
	top := tree.NewRoot()
	err := host.At(source, func(e host.Entry) (err error) {
		top.Inode, r.topDevice, err = r.readInode(e)
		return err
	})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", source, err)
	}
	if top.Kind == tree.Dir && !r.Shallow("") {
		d := &hostDir{node: top, source: strings.TrimSuffix(source, "/")}
		r.group.Go(func() error { return r.walk(ctx, d) })
	}
	if err := r.group.Wait(); err != nil {
		return nil, err
	}
	r.joinHardlinks(top)
	return top, nil
}

// A hostDir is a directory whose entries are still to be read.
type hostDir struct {
	node    *tree.Node
	source  string // its path on the host
	relPath string // its path relative to the top directory
}

// childPath returns the path of an entry of d, relative to the top directory.
func (d *hostDir) childPath(name string) string { return strings.TrimPrefix(d.relPath+"/"+name, "/") }

// open opens d, which the caller has located as e.
func (d *hostDir) open(e host.Entry) (*os.File, error) {
	fd, err := unix.Openat(e.Dir, e.Name, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return nil, err
	}
	return os.NewFile(uintptr(fd), d.source), nil
}

// walk reads d and everything below d. It opens the first subdirectory of each directory relative
// to the parent's descriptor, so a deep path is not looked up again at each level. The other
// subdirectories wait, and are later opened by path. So walk holds at most two descriptors.
func (r *reader) walk(ctx context.Context, d *hostDir) error {
	var dir *os.File
	// The slash is needed for the root directory of the host, whose source is "".
	err := host.At(d.source+"/", func(e host.Entry) (err error) {
		dir, err = d.open(e)
		return err
	})
	var waiting []*hostDir
	for err == nil {
		subdirs, listErr := r.list(ctx, dir, d)
		if listErr != nil || len(subdirs) == 0 {
			_ = dir.Close()
			if listErr != nil {
				return listErr
			}
			return r.walkEach(ctx, waiting)
		}
		d = subdirs[0]
		waiting = append(waiting, subdirs[1:]...)
		parent := dir
		dir, err = d.open(host.Entry{Dir: int(parent.Fd()), Name: d.node.Name()})
		_ = parent.Close()
	}
	return fmt.Errorf("%s: %w", d.source, err)
}

// walkEach walks each directory in a new goroutine if the limit allows, and else in this goroutine.
func (r *reader) walkEach(ctx context.Context, dirs []*hostDir) error {
	for _, d := range dirs {
		started := r.group.TryGo(func() error { return r.walk(ctx, d) })
		if started {
			continue
		}
		if err := r.walk(ctx, d); err != nil {
			return err
		}
	}
	return nil
}

// list adds the entries of one directory to its node, and returns the subdirectories to enter.
func (r *reader) list(ctx context.Context, dir *os.File, d *hostDir) (subdirs []*hostDir, err error) {
	if err := context.Cause(ctx); err != nil {
		return nil, err
	}
	// This trace region tells the "scaling" section of "make bench" to count the CPU time as parallel work.
	defer trace.StartRegion(ctx, "parallel").End()
	names, err := dir.Readdirnames(-1)
	if err != nil {
		return nil, err
	}
	slices.Sort(names)
	fd := int(dir.Fd())
	for _, name := range names {
		source := d.source + "/" + name
		in, device, err := r.readInode(host.Entry{Dir: fd, Name: name, Path: source})
		if err != nil && r.Shallow(d.childPath(name)) {
			continue // The caller excludes this entry anyway. It may be an ended process in /proc.
		}
		if err != nil {
			return nil, fmt.Errorf("%s: %w", source, err)
		}
		isOtherFS := r.OneFileSystem && device != r.topDevice
		if isOtherFS && in.Kind != tree.Dir {
			continue
		}
		// The name is sliced from source, so that the two strings share their memory.
		child := d.node.Link(source[len(d.source)+1:], in)
		if in.Kind == tree.Dir && !isOtherFS && !r.Shallow(d.childPath(name)) {
			subdirs = append(subdirs, &hostDir{child, source, d.childPath(name)})
		}
	}
	return subdirs, nil
}

// readInode returns the metadata of an entry, and the device that holds the entry.
func (r *reader) readInode(e host.Entry) (in *tree.Inode, device uint64, err error) {
	var st unix.Stat_t
	if err := e.Lstat(&st); err != nil {
		return nil, 0, err
	}
	in = &tree.Inode{
		Kind: tree.Kind(st.Mode >> 12), // A Kind is the bits S_IFMT, shifted down.
		Mode: uint16(st.Mode & 0o7777),
		UID:  st.Uid,
		GID:  st.Gid,
		Time: st.Mtim.Sec,
	}
	device = uint64(st.Dev) //nolint:unconvert // The type of Dev differs between systems.
	switch {
	case in.Kind.String() == "": // Package tree has no name for this kind.
		return nil, 0, fmt.Errorf("no image can hold a file of type %#o", st.Mode&unix.S_IFMT)
	case in.Kind == tree.File:
		in.Source = e.Path
	case in.Kind == tree.Symlink:
		in.Source, err = e.Readlink()
		if err != nil {
			return nil, 0, err
		}
		in.Mode = 0o777 // Every symbolic link has this mode on Linux, but not on every system.
	case in.Kind.IsDevice():
		rdev := uint64(st.Rdev) //nolint:unconvert // The type of Rdev differs between systems.
		in.Major, in.Minor = unix.Major(rdev), unix.Minor(rdev)
	}
	if r.Stat {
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
		r.mu.Lock()
		r.hostIDs[in] = fileID{device, st.Ino}
		r.mu.Unlock()
	}
	return in, device, e.ReadXattrs(in)
}

// joinHardlinks makes all names of a host inode share the [tree.Inode] of the first name. It runs
// after the parallel walk, so the choice of the first name does not depend on timing.
func (r *reader) joinHardlinks(top *tree.Node) {
	if len(r.hostIDs) == 0 {
		return
	}
	first := map[fileID]*tree.Inode{}
	for n := range top.All() {
		if id, ok := r.hostIDs[n.Inode]; ok {
			if first[id] == nil {
				first[id] = n.Inode
			}
			n.Inode = first[id]
		}
	}
}
