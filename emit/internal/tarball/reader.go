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
	IgnoreZeros bool // go on past the end of an archive, to the next
	Layer       bool // it is a layer of a container image, which may lack an end mark

	// Owners, if set, may change the numbers of a member by the names that it has.
	Owners func(in *tree.Inode, user, group string)
	// Take, if set, is asked first about each member, by its clean name. If it
	// takes one, such as a whiteout, that is not added to the image.
	Take func(name string, kind tree.Kind) (bool, error)
}

type reader struct {
	ReadOptions
	in     *input.Stream
	image  *input.Image
	block  block
	global map[string]string
	acls   acls
}

// Read adds the members of the tar in a stream to an image, and reads to the end.
func Read(in *input.Stream, image *input.Image, o ReadOptions) error {
	r := &reader{ReadOptions: o, in: in, image: image}
	var h header
	for last := ""; ; last = h.name {
		err := r.next(&h)
		if errors.Is(err, errEnd) {
			r.acls.finish(image)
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

func (r *reader) skip(h *header) error { return cmp.Or(r.in.Skip(h.size), r.pad(h.size)) }

func (r *reader) add(h *header) error {
	if h.size < 0 {
		return errNumber
	}
	switch h.kind {
	case tar.TypeXGlobalHeader:
		return r.readGlobal(h.size)
	case typeVolumeLabel:
		return r.skip(h)
	case typeSolarisACL:
		r.image.Warn(fmt.Sprintf("member %q: an ACL in Solaris's form is left out", h.name))
		return r.skip(h)
	case typeContinued:
		return errors.New("it goes on from another volume")
	}
	kind := h.inodeKind()
	if r.Take != nil {
		if taken, err := r.Take(input.Clean(h.name), kind); taken || err != nil {
			return cmp.Or(err, r.skip(h))
		}
	}
	switch {
	case h.kind == tar.TypeLink:
		return cmp.Or(r.skip(h), r.image.Link(h.name, h.target))
	case kind == 0:
		return fmt.Errorf("its type %q is not known", h.kind)
	}
	in, err := r.inode(h, kind)
	if err != nil {
		return err
	}
	return r.image.Add(h.name, in)
}

func (r *reader) readGlobal(size int64) error {
	data, err := r.extension(size)
	if err != nil {
		return err
	}
	h := header{records: r.global}
	err = h.parseRecords(data)
	r.global = h.records
	maps.DeleteFunc(r.global, func(key, value string) bool { return value == "" || key == "comment" }) // git's is the commit
	return err
}

func (h *header) inodeKind() tree.Kind {
	switch h.kind {
	case tar.TypeReg, typeOldFile, tar.TypeCont, tar.TypeGNUSparse:
		if strings.HasSuffix(h.name, "/") {
			return tree.Dir
		}
		return tree.File
	case typeDumpDir:
		return tree.Dir
	}
	for kind, flag := range typeFlags {
		if flag == h.kind {
			return tree.Kind(kind)
		}
	}
	return 0
}

func (r *reader) inode(h *header, kind tree.Kind) (_ *tree.Inode, err error) {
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
	case h.kind == typeDumpDir: // of other directories, the size is not that of anything in the archive
		err = r.skip(h)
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
		r.acls.note(h, in, r.image)
	}
	return in, err
}

func (r *reader) content(h *header) (*tree.Content, error) {
	if h.kind == tar.TypeGNUSparse || h.records[keySparse+"size"]+h.records[keySparse+"realsize"] != "" {
		return r.sparseContent(h)
	}
	content, err := r.in.Content(h.size, r.acls.watch(h))
	if err != nil {
		return nil, err
	}
	return content, r.pad(h.size)
}
