package scan

import (
	"archive/tar"
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"os"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/archive"
	"mogrify/transform/tree"
)

var tarKinds = map[byte]tree.Kind{
	tar.TypeDir: tree.Dir, 'D': tree.Dir, // of GNU's incremental archives
	tar.TypeSymlink: tree.Symlink, tar.TypeChar: tree.Char, tar.TypeBlock: tree.Block, tar.TypeFifo: tree.Fifo,
}

type tarScan struct {
	Options
	source string
	attrs  []lexer.Attr // those that every file has
	root   *tree.Node
	latest map[string]fileVersion // of the files, by name
}

type fileVersion struct {
	inode  *tree.Inode
	number int
}

func readTar(ctx context.Context, source string, o Options) (*tree.Node, error) {
	f, err := os.Open(source)
	if err != nil {
		return nil, unwrapPath(err)
	}
	defer f.Close()
	s := &tarScan{Options: o, source: source, root: tree.NewRoot(), latest: map[string]fileVersion{}}
	s.attrs = []lexer.Attr{{Name: "archive", Value: cmp.Or(o.Archive, source)}}
	return s.root, archive.Walk(ctx, f, s.add)
}

func (s *tarScan) add(m *archive.Member) error {
	if m.Typeflag == tar.TypeXGlobalHeader || m.Typeflag == 'V' { // the latter is a volume's label
		return nil
	}
	name := archive.Clean(m.Name)
	if err := tree.CheckPath(name); err != nil {
		return err
	}
	in, err := s.inode(m, name)
	if err != nil {
		return err
	}
	if name == "." && in.Kind != tree.Dir {
		return errors.New("the root must be a directory")
	}
	n := s.root.Descend(name)
	if in.Kind != tree.Dir && !n.Implied {
		for _, child := range n.Children() {
			child.Remove()
		}
	}
	n.Inode = in
	return nil
}

func (s *tarScan) inode(m *archive.Member, name string) (*tree.Inode, error) {
	if m.Typeflag == tar.TypeLink {
		target := s.root
		for part := range strings.SplitSeq(archive.Clean(m.Linkname), "/") {
			if target = target.Child(part); target == nil {
				break
			}
		}
		if target == nil || target.Kind == tree.Dir {
			return nil, fmt.Errorf("it is a hard link to %q, which is no file before it", m.Linkname)
		}
		return target.Inode, nil
	}
	for _, n := range []int64{int64(m.Uid), int64(m.Gid), m.Devmajor, m.Devminor} {
		if n < 0 || n >= math.MaxUint32 {
			return nil, fmt.Errorf("%d is out of range for an owner, a group or a device", n)
		}
	}
	in := &tree.Inode{Kind: tarKinds[m.Typeflag], Mode: uint16(m.Mode & 0o7777), UID: uint32(m.Uid), GID: uint32(m.Gid), Time: m.ModTime.Unix()}
	switch {
	case m.IsFile():
		in.Kind, in.Source, in.Attrs = tree.File, name, s.attrs
		// A hard link may still hold the file that this one replaces.
		earlier := s.latest[name]
		if earlier.inode != nil {
			earlier.inode.SetAttr("archive.version", strconv.Itoa(earlier.number))
		}
		s.latest[name] = fileVersion{in, earlier.number + 1}
	case in.Kind == tree.Symlink:
		in.Source, in.Mode = m.Linkname, 0o777
	case in.Kind.IsDevice():
		in.Major, in.Minor = uint32(m.Devmajor), uint32(m.Devminor)
	case in.Kind == 0:
		return nil, fmt.Errorf("its type %q is not known", m.Typeflag)
	}
	s.readRecords(m, in)
	return in, nil
}

func (s *tarScan) readRecords(m *archive.Member, in *tree.Inode) {
	for key, value := range m.PAXRecords {
		if name, ok := strings.CutPrefix(key, "SCHILY.xattr."); ok {
			in.SetXattr(strings.NewReplacer("%3D", "=", "%25", "%").Replace(name), value)
		} else if key == "RHT.security.selinux" && m.PAXRecords["SCHILY.xattr.security.selinux"] == "" {
			in.SetXattr("security.selinux", value)
		}
	}
	hasACL := m.PAXRecords["SCHILY.acl.access"] != "" || m.PAXRecords["SCHILY.acl.default"] != ""
	if hasACL && s.Warn != nil && in.Attr("xattr.system.posix_acl_access")+in.Attr("xattr.system.posix_acl_default") == "" {
		s.Warn(fmt.Sprintf("%s: member %q: an ACL in text form is left out; tar --xattrs keeps ACLs", s.source, m.Name))
	}
}
