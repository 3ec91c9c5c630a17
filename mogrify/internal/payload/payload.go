// Package payload finds the content that a file line names: a file under one
// of the search directories, a member of an image there, or a command's output.
package payload

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"

	"mogrify/emit/infile"
	"mogrify/transform/tree"
)

// A Store finds payloads, and keeps open what they are read from.
type Store struct {
	Dirs      []string // where relative names are looked for, in order
	AllowExec bool
	Stdin     io.Reader // of commands
	Stderr    io.Writer // likewise
	Live      bool      // files on the host may grow while they are read
	ListOnly  bool      // an input image is not unpacked until a content is located in it

	mu        sync.Mutex
	images    infile.Set
	sets      []*infile.Set // of all images that were kept
	pinned    []string      // see Pin
	archives  map[infile.Ref]opened
	read      []ReadImage // see Images
	found     []string    // see Found
	mentioned map[infile.Ref]bool
	noted     map[string]bool
	adopted   []*os.File
}

// Locate returns the content of a file. It is safe for concurrent use.
func (s *Store) Locate(ctx context.Context, in *tree.Inode) (*tree.Content, error) {
	whole, err := s.locateWhole(ctx, in)
	if err != nil || in.Attr("payload.offset") == "" && in.Attr("payload.size") == "" {
		return whole, err
	}
	return s.part(whole, in)
}

func (s *Store) locateWhole(ctx context.Context, in *tree.Inode) (*tree.Content, error) {
	if command := in.Attr("payload.command"); command != "" {
		return s.run(ctx, command)
	}
	ref := infile.RefOf(in)
	if ref.Name == "" {
		return s.locateOnHost(in.Source)
	}
	return s.locateInArchive(ctx, ref, in)
}

func (s *Store) locateOnHost(name string) (*tree.Content, error) {
	content, err := s.Find(name)
	switch {
	case err != nil:
		return nil, err
	case s.Live:
		content.Tolerate()
	case content.Changed():
		return nil, fmt.Errorf("payload %s: its size is 0, but it has content; copy it first", name)
	}
	return content, nil
}

// Pin has the absolute names below dir stand for themselves, whatever the search directories hold.
func (s *Store) Pin(dir string) {
	if filepath.IsAbs(dir) {
		s.pinned = append(s.pinned, strings.TrimSuffix(dir, "/")+"/")
	}
}

// Find returns the first regular file of that name in the search directories.
// As in IPS, an absolute name is looked for there too, and only then on the host.
func (s *Store) Find(name string) (*tree.Content, error) {
	absent := func(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) }
	if slices.ContainsFunc(s.pinned, func(dir string) bool { return strings.HasPrefix(name, dir) }) {
		return infile.HostContent(name)
	}
	for _, dir := range s.Dirs {
		content, err := infile.HostContent(strings.TrimSuffix(cmp.Or(dir, "."), "/") + "/" + strings.TrimLeft(name, "/"))
		if !absent(err) {
			return content, err
		}
	}
	if len(s.Dirs) > 0 && !filepath.IsAbs(name) {
		return nil, fmt.Errorf("payload %s: no such file in %s", name, strings.Join(s.Dirs, ", "))
	}
	content, err := infile.HostContent(name)
	if errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(name) && !s.Live {
		err = fmt.Errorf("%w here; -d DIR looks elsewhere", err)
	}
	return content, err
}

func (s *Store) run(ctx context.Context, command string) (*tree.Content, error) {
	if !s.AllowExec {
		return nil, errors.New("payload.command runs a program; give --allow-exec if you trust this stream")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var failure error // of the command itself
	content, err := s.images.Spool(func(w io.Writer) {
		cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
		cmd.Stdin, cmd.Stdout, cmd.Stderr = s.Stdin, w, s.Stderr
		failure = cmd.Run()
	})
	if err != nil { // The command has died of this error, if it was still writing.
		return nil, fmt.Errorf("the output of %q: %w", command, err)
	}
	if failure != nil {
		return nil, fmt.Errorf("the command %q failed: %w", command, failure)
	}
	return content, nil
}

// SetSpooling says how to keep what cannot be read twice. It must be called first.
func (s *Store) SetSpooling(o infile.Spooling) { s.images.SetSpooling(o) }

// Note records that the image is made from the file at path.
func (s *Store) Note(path string) {
	if s.noted == nil {
		s.noted = map[string]bool{}
	}
	if !s.noted[path] {
		s.noted[path] = true
		s.found = append(s.found, path)
	}
}

// Found returns the paths of the images that were read, and those that were noted.
func (s *Store) Found() []string { return s.found }

// Close ends the life of all contents that are not files on the host.
func (s *Store) Close() {
	s.images.Close()
	for _, f := range s.adopted {
		_ = f.Close()
	}
}
