package payload

import (
	"context"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An opened is an image without its tree, or why it cannot be read.
type opened struct {
	members *infile.Image
	err     error
}

// Read reads an image whose path is not looked for, and keeps it for the lines
// that point to it.
func (s *Store) Read(ctx context.Context, path string, o infile.Options) (*infile.Image, error) {
	if isInput := o.Detect; isInput && s.ListOnly {
		if img := list(ctx, path, o); img != nil {
			return img, nil
		}
	}
	img, err := s.images.Read(ctx, path, o)
	if err == nil {
		s.Note(path)
		s.read = append(s.read, ReadImage{path, img.Format, img.Ref.Container, img.IsDisk(), img.InPlace, img.Before, img.After})
		for _, part := range img.Parts {
			s.Note(part)
		}
		s.Keep(img)
	}
	return img, err
}

// A ReadImage is a file that an image was read from.
type ReadImage struct {
	Path, Format  string
	IsContainer   bool
	IsDisk        bool
	InPlace       []lexer.Action
	Before, After infile.Outside
}

// Images returns the files that [Store.Read] has read.
func (s *Store) Images() []ReadImage { return s.read }

// Mention records the image that a line points to, if any, even if the line is dropped later.
func (s *Store) Mention(a *lexer.Action) {
	if a.Get("archive") == "" {
		return
	}
	if s.mentioned == nil {
		s.mentioned = map[infile.Ref]bool{}
	}
	if ref := infile.RefOf(&tree.Inode{Attrs: a.Attrs}); !s.mentioned[ref] {
		// The strings of a line would keep the whole text of its input alive.
		ref.Name, ref.Platform, ref.Tag = strings.Clone(ref.Name), strings.Clone(ref.Platform), strings.Clone(ref.Tag)
		s.mentioned[ref] = true
	}
}

// ReadMentioned reads those of the mentioned images whose path is wanted, unless they
// have been read. One that cannot be read is passed over, since no content needs it.
func (s *Store) ReadMentioned(ctx context.Context, wanted func(path string) bool) {
	for ref := range s.mentioned {
		path, err := s.findArchive(ref)
		if _, isRead := s.archives[ref]; !isRead && err == nil && wanted(path) {
			_, _ = s.Read(ctx, path, infile.Options{Ref: ref, ContentsOnly: true})
		}
	}
	s.mentioned = nil
}

// ReadStream is [Store.Read] for an image that has no path.
func (s *Store) ReadStream(ctx context.Context, in io.Reader, o infile.Options) (*infile.Image, error) {
	img, err := s.images.ReadStream(ctx, in, o)
	if err == nil {
		s.Keep(img)
	}
	return img, err
}

// Adopt is [Store.ReadStream] for a file that the store closes when it is closed itself.
func (s *Store) Adopt(ctx context.Context, f *os.File, o infile.Options) (*infile.Image, error) {
	s.adopted = append(s.adopted, f)
	return s.ReadStream(ctx, f, o)
}

// Keep has the lines that point to an image find their contents in it.
func (s *Store) Keep(img *infile.Image) {
	if img.Set != nil && !slices.Contains(s.sets, img.Set) {
		s.sets = append(s.sets, img.Set)
	}
	members := *img
	members.Root, members.Base = nil, nil
	s.remember(img.Ref, opened{members: &members})
}

// CheckUnchanged is [infile.Set.CheckUnchanged] for all images.
func (s *Store) CheckUnchanged(replaced ...string) error {
	for _, set := range s.sets {
		if err := set.CheckUnchanged(replaced...); err != nil {
			return err
		}
	}
	return nil
}

func (s *Store) remember(ref infile.Ref, o opened) {
	if s.archives == nil {
		s.archives = map[infile.Ref]opened{}
	}
	s.archives[ref] = o
}

func (s *Store) locateInArchive(ctx context.Context, ref infile.Ref, in *tree.Inode) (*tree.Content, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, ok := s.archives[ref]; !ok {
		path, err := s.findArchive(ref)
		if err == nil {
			_, err = s.Read(ctx, path, infile.Options{Ref: ref, ContentsOnly: true})
		}
		if err != nil {
			s.remember(ref, opened{err: err})
		}
	}
	o := s.archives[ref]
	if o.err != nil {
		return nil, o.err
	}
	return o.members.Content(in)
}

func (s *Store) findArchive(ref infile.Ref) (path string, err error) {
	name := ref.Name
	file, err := s.Find(name)
	if err == nil {
		return file.HostPath(), nil
	}
	if info, statErr := os.Stat(name); statErr == nil && info.Mode().Type() == os.ModeDevice {
		return name, nil
	}
	if layout := s.findLayout(name); ref.Container && layout != "" {
		return layout, nil
	}
	return "", err
}

// findLayout is [Store.Find] for a container image that is a directory.
func (s *Store) findLayout(name string) string {
	var paths []string
	for _, dir := range s.Dirs {
		paths = append(paths, filepath.Join(dir, name))
	}
	if len(s.Dirs) == 0 || filepath.IsAbs(name) {
		paths = append(paths, name)
	}
	if i := slices.IndexFunc(paths, infile.IsContainerDir); i >= 0 {
		return paths[i]
	}
	return ""
}

// Forget frees what [Store.Locate] needs, once all files are located. It keeps the
// disks, whose partitions and blobs are located later.
func (s *Store) Forget() {
	maps.DeleteFunc(s.archives, func(_ infile.Ref, o opened) bool { return o.members == nil || !o.members.IsDisk() })
}
