// Package payload finds the content that a file line names. An inode goes in, and a
// [tree.Content] comes out: a file under one of the search directories, a member of an image
// there, or a command's output. The [Store] also records which files were read.
//
// Start reading at [Store.Locate]. The file archive.go handles the members of images.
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
	Dirs      []string  // where relative names are looked for, in order
	AllowExec bool      // whether payload.command may run
	Stdin     io.Reader // the standard input of commands
	Stderr    io.Writer // the standard error of commands
	Live      bool      // whether files on the host may grow while they are read
	ListOnly  bool      // whether to put off unpacking an input image until a content is located in it

	mu           sync.Mutex
	images       infile.Set    // holds the images that the store reads itself, and the output of commands
	sets         []*infile.Set // the sets of all images that were passed to [Store.Keep]
	pinned       []string      // the directories of [Store.Pin], each with a final slash
	archives     map[infile.Ref]openedArchive
	imageFiles   []ImageFile         // the result of [Store.Images]
	dependencies []string            // the result of [Store.Dependencies]
	isDependency map[string]bool     // the paths in dependencies
	protected    []string            // the result of [Store.Protected]
	referenced   map[infile.Ref]bool // the images that [Store.RecordReference] has recorded
	adopted      []*os.File          // the files that [Store.Close] closes
}

// Locate returns the content of a file. It is safe for concurrent use.
func (s *Store) Locate(ctx context.Context, in *tree.Inode) (*tree.Content, error) {
	whole, err := s.locateWhole(ctx, in)
	if err != nil || in.Attr("payload.offset") == "" && in.Attr("payload.size") == "" {
		return whole, err
	}
	return s.section(whole, in)
}

// locateWhole returns the whole payload, before payload.offset and payload.size are applied.
func (s *Store) locateWhole(ctx context.Context, in *tree.Inode) (*tree.Content, error) {
	if command := in.Attr("payload.command"); command != "" {
		return s.runCommand(ctx, command)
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
	case content.Changed(): // Before any read, this means a file of size 0 that has content, as in /proc.
		return nil, fmt.Errorf("payload %s: its size is 0, but it has content; copy it first", name)
	}
	return content, nil
}

// Pin makes the absolute names below dir refer to the host's files, even if the search
// directories have files of the same names. It does nothing if dir is relative.
func (s *Store) Pin(dir string) {
	if filepath.IsAbs(dir) {
		s.pinned = append(s.pinned, strings.TrimSuffix(dir, "/")+"/")
	}
}

// Find returns the first regular file of that name in the search directories. As in IPS, the
// Image Packaging System, an absolute name is looked for in the search directories first, and then on the host.
func (s *Store) Find(name string) (*tree.Content, error) {
	absent := func(err error) bool { return errors.Is(err, fs.ErrNotExist) || errors.Is(err, syscall.ENOTDIR) }
	if slices.ContainsFunc(s.pinned, func(dir string) bool { return strings.HasPrefix(name, dir) }) {
		return infile.HostContent(name)
	}
	for _, dir := range s.Dirs {
		path := strings.TrimSuffix(cmp.Or(dir, "."), "/") + "/" + strings.TrimLeft(name, "/")
		content, err := infile.HostContent(path)
		if !absent(err) {
			return content, err
		}
	}
	if len(s.Dirs) > 0 && !filepath.IsAbs(name) {
		return nil, fmt.Errorf("payload %s: no such file in %s", name, strings.Join(s.Dirs, ", "))
	}
	content, err := infile.HostContent(name)
	// Live is set by the mksquashfs command, which has no option -d to suggest.
	if errors.Is(err, fs.ErrNotExist) && !filepath.IsAbs(name) && !s.Live {
		err = fmt.Errorf("%w here; -d DIR looks elsewhere", err)
	}
	return content, err
}

// runCommand runs a shell command, and returns its output as a content.
func (s *Store) runCommand(ctx context.Context, command string) (*tree.Content, error) {
	if !s.AllowExec {
		return nil, errors.New("payload.command runs a program; give --allow-exec if you trust this stream")
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	var commandErr error
	content, err := s.images.Spool(func(w io.Writer) {
		cmd := exec.CommandContext(ctx, "/bin/sh", "-c", command)
		cmd.Stdin = s.Stdin
		cmd.Stdout = w
		cmd.Stderr = s.Stderr
		commandErr = cmd.Run()
	})
	if err != nil { // This error is checked first, since a failed spool also makes the command fail.
		return nil, fmt.Errorf("the output of %q: %w", command, err)
	}
	if commandErr != nil {
		return nil, fmt.Errorf("the command %q failed: %w", command, commandErr)
	}
	return content, nil
}

// SetSpooling says how to keep inputs that cannot be read twice. It must be called before any is read.
func (s *Store) SetSpooling(o infile.Spooling) { s.images.SetSpooling(o) }

// AddDependency records that the output depends on the file at path.
func (s *Store) AddDependency(path string) {
	if s.isDependency == nil {
		s.isDependency = map[string]bool{}
	}
	if !s.isDependency[path] {
		s.isDependency[path] = true
		s.dependencies = append(s.dependencies, path)
	}
}

// Dependencies returns the paths of the images that were read, and the paths given to [Store.AddDependency].
func (s *Store) Dependencies() []string { return s.dependencies }

// Protect is like [Store.AddDependency], for a file that no output may replace, such as a script or a keyring.
func (s *Store) Protect(path string) {
	s.AddDependency(path)
	s.protected = append(s.protected, path)
}

// Protected returns the paths that were given to [Store.Protect].
func (s *Store) Protected() []string { return s.protected }

// Close closes the images and the temporary files. Afterwards, only contents that are
// files on the host can be read.
func (s *Store) Close() {
	s.images.Close()
	for _, f := range s.adopted {
		_ = f.Close() // The store only reads the file, so an error loses nothing.
	}
}
