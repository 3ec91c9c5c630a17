package mogrify

import (
	"cmp"
	"context"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/transform/hostpath"
	"mogrify/transform/tempfile"
)

// A stager writes the outputs of one call of [Image.Emit] to pending files, which the caller commits later.
// The scripts of artifact lines convert one file to another, and may form a chain; see [Image.scriptChain].
// They read and write scratch files, which are shared, so that a script runs once however many outputs need it.
type stager struct {
	*Image
	emitOptions emit.Options
	run         *emit.Run
	startTypes  map[string]bool // the types that the outputs' chains of scripts start from

	// A scratch file is named image.EXT if a script makes it, and otherwise start.EXT.
	scratchDir   string                 // "" until a scratch file is needed
	scratchPaths map[string]string      // the path of each scratch file, by name
	scratchInfos map[string]fs.FileInfo // the state of each file just after it was written, by name
}

func (img *Image) newStager(outputs []emit.Output, o emit.Options) *stager {
	s := &stager{
		Image:        img,
		emitOptions:  o,
		run:          img.newRun(outputs, o),
		startTypes:   map[string]bool{},
		scratchPaths: map[string]string{},
		scratchInfos: map[string]fs.FileInfo{},
	}
	for _, out := range outputs {
		if ext := img.artifactExt(out); ext != "" {
			_, start, _ := img.scriptChain(ext) // Image.Check has reported any error.
			s.startTypes[start] = true
		}
	}
	return s
}

func (s *stager) close() {
	s.run.Close()
	if s.scratchDir != "" {
		_ = os.RemoveAll(s.scratchDir)
	}
}

// stage writes one output to a pending file, which the caller must commit or discard.
func (s *stager) stage(ctx context.Context, out emit.Output) (*emit.Staged, error) {
	ext := s.artifactExt(out)
	// If a script starts from this type of output, the image is built once, as a scratch file.
	// That is not needed if s.run shares the image between outputs anyway.
	if ext == "" && s.startTypes[emit.TypeOf(out.Path)] && out.Type == "" && s.run.Source(out) == "" {
		ext = emit.TypeOf(out.Path)
	}
	if ext == "" {
		return s.run.Stage(ctx, s.tree.Root, out)
	}
	path, err := s.makeScratchFile(ctx, ext)
	if err != nil {
		return nil, err
	}
	f, err := outfile.Create(ctx, out.Path, s.emitOptions.Stdout)
	if err != nil {
		return nil, err
	}
	size, err := f.CopyFrom(path)
	if err != nil {
		f.Discard()
		return nil, err
	}
	return &emit.Staged{Summary: emit.Summary{Size: size}, Pending: f}, nil
}

// makeScratchFile makes the scratch file with the extension ext, and returns its path.
func (s *stager) makeScratchFile(ctx context.Context, ext string) (path string, err error) {
	if s.scratchDir == "" {
		s.scratchDir, err = tempfile.Mkdir("") // "" means TMPDIR.
		if err != nil {
			return "", err
		}
		if s.scratchDir, err = hostpath.Abs(s.scratchDir); err != nil {
			return "", err
		}
	}
	chain, start, err := s.scriptChain(ext)
	if err != nil {
		return "", err
	}
	return s.runChain(ctx, chain, start)
}

// runChain runs the scripts of an [Image.scriptChain], and returns the path of the final result.
func (s *stager) runChain(ctx context.Context, chain []lexer.Action, start string) (string, error) {
	if len(chain) == 0 {
		return s.reuseOrWrite("start."+start, func(path string) error { return s.writeStartFile(ctx, path, start) })
	}
	return s.reuseOrWrite("image."+chain[0].Get("ext"), func(output string) error {
		input, err := s.runChain(ctx, chain[1:], start)
		if err != nil {
			return err
		}
		return s.runScript(ctx, &chain[0], input, output)
	})
}

// reuseOrWrite returns the path of a scratch file. It calls writeFn unless the file has been written before and
// is unchanged. It checks for changes because a script may have deleted its input, or edited it in place.
func (s *stager) reuseOrWrite(name string, writeFn func(path string) error) (string, error) {
	if strings.Contains(name, "/") {
		return "", fmt.Errorf("%q cannot be an extension", name)
	}
	path := filepath.Join(s.scratchDir, name)
	before := s.scratchInfos[name]
	now, _ := os.Stat(path) // It is nil if the file is missing.
	if before != nil && now != nil && now.Size() == before.Size() && now.ModTime().Equal(before.ModTime()) {
		return path, nil
	}
	s.scratchPaths[name] = path
	err := os.RemoveAll(path)
	if err == nil {
		err = writeFn(path)
	}
	if err == nil {
		s.scratchInfos[name], err = os.Stat(path)
	}
	return path, err
}

// writeStartFile writes a file that needs no script: a report, or an image of the tree.
func (s *stager) writeStartFile(ctx context.Context, path, ext string) error {
	if r := findReport(ext); r != nil {
		text, err := r.text(s.Image, ctx)
		if err != nil {
			return fmt.Errorf("cannot write a .%s: %w", ext, err)
		}
		return os.WriteFile(path, text, 0o666)
	}
	staged, err := s.run.Stage(ctx, s.tree.Root, emit.Output{Path: path})
	if err != nil {
		return err
	}
	return staged.Commit()
}

// runScript runs the script of an artifact line, and checks that it has made a regular file.
func (s *stager) runScript(ctx context.Context, a *lexer.Action, input, output string) error {
	files := &gardenlinux.Artifact{
		Input:  input,
		Output: output,
		Stem:   cmp.Or(s.artifactStem(), "image"),
		Made:   map[string]string{},
	}
	// The name image.EXT sorts before start.EXT, so a script's result wins if both exist.
	for _, name := range slices.Sorted(maps.Keys(s.scratchPaths)) {
		_, ext, _ := strings.Cut(name, ".")
		files.Made[ext] = cmp.Or(files.Made[ext], s.scratchPaths[name])
	}
	if err := s.newRunner().RunArtifact(ctx, a, files); err != nil {
		return err
	}
	info, err := os.Stat(output)
	switch {
	case err != nil:
		return a.Origin().Errorf("the script wrote nothing to its second argument")
	case !info.Mode().IsRegular():
		return a.Origin().Errorf("what the script made at its second argument is not a regular file")
	}
	return nil
}
