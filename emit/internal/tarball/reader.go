package tarball

import (
	"archive/tar"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"math"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// ReadOptions change how a tar is read.
type ReadOptions struct {
	IgnoreZeros bool // Read on past the end mark, into any archives that follow.
	Layer       bool // The tar is a container layer: it may lack an end mark, and xattr names have no escapes.

	// Owners, if set, may change the UID and GID of an inode, given the member's user and group names.
	Owners func(in *tree.Inode, user, group string)
	// Intercept, if set, is called with the cleaned name of each member before the member is added.
	// If it returns true, as for a whiteout, the member is left out of the image.
	Intercept func(name string, kind tree.Kind) (bool, error)
}

type reader struct {
	ReadOptions
	in     *input.Stream
	image  *input.Image
	block  block             // the block that was read last
	global map[string]string // the global pax records in force
	acls   aclResolver
}

// Read adds the members of the tar in a stream to an image, and reads to the end.
func Read(in *input.Stream, image *input.Image, o ReadOptions) error {
	r := &reader{ReadOptions: o, in: in, image: image}
	var h header
	for last := ""; ; last = h.name {
		err := r.next(&h)
		if errors.Is(err, errEnd) {
			r.acls.finish(image)
			// The image records any bytes that follow the end of the archive.
			return image.After.NoteRest(in)
		}
		if err != nil && last == "" {
			return fmt.Errorf("its first member: %w", err)
		} else if err != nil {
			return fmt.Errorf("after the member %q: %w", lexer.Shorten(last), err)
		}
		if err := r.add(&h); err != nil {
			return fmt.Errorf("member %q: %w", lexer.Shorten(h.name), err)
		}
	}
}

// skipContent skips the content of a member, and its padding.
func (r *reader) skipContent(h *header) error {
	return cmp.Or(r.in.Skip(h.size), r.skipPadding(h.size))
}

// add consumes the content of a member, and adds the member to the image if it stands for an entry.
func (r *reader) add(h *header) error {
	if h.size < 0 {
		return errNumber
	}
	switch h.typeFlag {
	case tar.TypeXGlobalHeader:
		return r.readGlobal(h.size)
	case typeVolumeLabel:
		return r.skipContent(h)
	case typeSolarisACL:
		r.image.Warn(fmt.Sprintf("member %q: an ACL in Solaris's form is left out", h.name))
		return r.skipContent(h)
	case typeContinued:
		return errors.New("it is continued from another volume")
	}
	kind := h.inodeKind()
	if r.Intercept != nil {
		if taken, err := r.Intercept(input.Clean(h.name), kind); taken || err != nil {
			return cmp.Or(err, r.skipContent(h))
		}
	}
	switch {
	case h.typeFlag == tar.TypeLink:
		return cmp.Or(r.skipContent(h), r.image.Link(h.name, h.target))
	case kind == 0:
		return fmt.Errorf("its type %q is not known", h.typeFlag)
	}
	in, err := r.readInode(h, kind)
	if err != nil {
		return err
	}
	return r.image.Add(h.name, in)
}

// readGlobal reads a global pax header, whose records apply to all later members.
func (r *reader) readGlobal(size int64) error {
	data, err := r.readExtension(size)
	if err != nil {
		return err
	}
	h := header{records: r.global}
	err = h.parseRecords(data)
	r.global = h.records
	// An empty value unsets a record. git archive stores the commit as a comment, which no member needs.
	maps.DeleteFunc(r.global, func(key, value string) bool { return value == "" || key == "comment" })
	return err
}

// inodeKind returns the kind of inode that a member describes, or 0 for a hard link or an unknown type.
func (h *header) inodeKind() tree.Kind {
	switch h.typeFlag {
	case tar.TypeReg, typeOldFile, tar.TypeCont, tar.TypeGNUSparse:
		if strings.HasSuffix(h.name, "/") { // Old archives mark a directory only by this slash.
			return tree.Dir
		}
		return tree.File
	case typeDumpDir:
		return tree.Dir
	}
	for kind, flag := range typeFlags {
		if flag == h.typeFlag {
			return tree.Kind(kind)
		}
	}
	return 0
}

// readInode consumes the content of a member, and returns the member's inode.
func (r *reader) readInode(h *header, kind tree.Kind) (_ *tree.Inode, err error) {
	for _, n := range [...]int64{h.uid, h.gid, h.major, h.minor} {
		if n < 0 || n >= math.MaxUint32 {
			return nil, fmt.Errorf("%d is out of range for an owner, a group or a device", n)
		}
	}
	in := &tree.Inode{Kind: kind, Mode: uint16(h.mode & 0o7777), UID: uint32(h.uid), GID: uint32(h.gid), Time: h.time}
	switch {
	case kind == tree.File:
		in.Content, err = r.content(h)
	case kind == tree.Symlink:
		in.Source = h.target
	case kind.IsDevice():
		in.Major, in.Minor = uint32(h.major), uint32(h.minor)
	case h.typeFlag == typeDumpDir: // Other directories have no content, whatever their size field says.
		err = r.skipContent(h)
	default:
	}
	if err != nil {
		return nil, err
	}
	if r.Owners != nil {
		r.Owners(in, h.user, h.group)
	}
	r.acls.noteOwners(h)
	if h.records != nil {
		err = readXattrs(h, in, r.Layer)
		r.acls.noteACLs(h, in, r.image)
	}
	return in, err
}

// content consumes the content of a regular file, and returns a reference by which to read it later.
func (r *reader) content(h *header) (*tree.Content, error) {
	if h.isSparse() {
		return r.sparseContent(h)
	}
	content, err := r.in.Content(h.size, r.acls.captureAccountFile(h))
	if err != nil {
		return nil, err
	}
	return content, r.skipPadding(h.size)
}
