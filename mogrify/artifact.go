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
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/transform/tempfile"
)

// An output is made by an artifact line's script, from another output; or it is
// one of the reports; or else it is a format of the package emit.

// extension returns the extension by which a script or a report makes out, or "".
func (img *Image) extension(out emit.Output) (longest string) {
	if strings.HasSuffix(out.Path, "/") { // a script makes a file
		return ""
	}
	var known []string
	for _, r := range reports() {
		known = append(known, r.ext)
	}
	for _, a := range img.lines("artifact") {
		known = append(known, a.Get("ext"))
	}
	for _, ext := range known {
		if (out.Type == ext || out.Type == "" && strings.HasSuffix(out.Path, "."+ext)) && len(ext) > len(longest) {
			longest = ext
		}
	}
	return longest
}

// chain returns the artifact lines that lead to ext, the last to run first, and
// the type of output that the first of them starts from.
func (img *Image) chain(ext string) (chain []lexer.Action, start string, err error) {
	for {
		makers := slices.DeleteFunc(img.lines("artifact"), func(a lexer.Action) bool { return a.Get("ext") != ext })
		looped := slices.ContainsFunc(chain, func(a lexer.Action) bool { return a.Get("ext") == ext })
		switch {
		case len(makers) == 0 || looped && ext == "tar": // image.tar starts from the root's own
			return chain, ext, nil
		case len(makers) > 1:
			return nil, "", makers[1].Origin().Errorf("the artifact at %s makes .%s too", makers[0].Origin(), ext)
		case looped:
			return nil, "", makers[0].Origin().Errorf(".%s is made from itself", ext)
		case !img.options.AllowExec:
			return nil, "", needConsent(&makers[0], "an artifact line")
		}
		chain, ext = append(chain, makers[0]), cmp.Or(makers[0].Get("from"), "tar")
	}
}

// newRun returns the run of those outputs that neither a script nor a report makes.
func (img *Image) newRun(outputs []emit.Output, o emit.Options) *emit.Run {
	isMadeHere := func(out emit.Output) bool { return img.extension(out) != "" }
	return emit.NewRun(slices.DeleteFunc(slices.Clone(outputs), isMadeHere), o)
}

// checkSource refuses an output that would pass for another form of what a script
// makes, although it would be made from the tree.
func (img *Image) checkSource(run *emit.Run, out emit.Output) error {
	source := run.Source(out)
	if source == "" || source == cmp.Or(emit.TypeOf("."+out.Type), emit.TypeOf(out.Path)) {
		return nil
	}
	for _, a := range img.lines("artifact") {
		if a.Get("ext") == source {
			const text = "this script makes the .%s, so only a script can make %s from it; add an artifact line with from=%[1]s"
			return a.Origin().Errorf(text, source, out.Path)
		}
	}
	return nil
}

func (img *Image) checkOutput(run *emit.Run, out emit.Output, o emit.Options) error {
	ext := img.extension(out)
	if ext == "" {
		err := cmp.Or(img.checkSource(run, out), run.Check(out))
		if out.Type == "" && emit.TypeOf(out.Path) == "" && err != nil {
			for _, a := range img.lines("artifact") {
				err = fmt.Errorf("%w, %s", err, a.Get("ext"))
			}
		}
		return err
	}
	chain, start, err := img.chain(ext)
	for _, a := range chain {
		script, err := provision.FindScript(img.store, &a)
		if err != nil {
			return err
		}
		for _, warning := range gardenlinux.MissingPrograms(script) {
			img.options.Warn(a.Payload + " may fail: " + warning)
		}
	}
	if err == nil && chain != nil {
		err = sandbox.CheckHost()
	}
	switch {
	case err != nil:
		return err
	case start == "requirements":
		return img.checkRequirements()
	case findReport(start) != nil:
		return nil
	case emit.TypeOf("."+start) == "":
		return chain[len(chain)-1].Origin().Errorf("nothing makes the .%s that it starts from", start)
	}
	input := emit.Output{Path: "." + start}
	return cmp.Or(img.checkSource(run, input), emit.Check(input, o))
}

// A maker writes the outputs of one run, and runs each script once.
type maker struct {
	*Image
	options emit.Options
	run     *emit.Run
	dir     string                 // for what scripts read and write
	made    map[string]string      // the files in it, by name
	written map[string]fs.FileInfo // how each of those was when it was made
	starts  map[string]bool        // the types that scripts start from, which outputs share
}

func (img *Image) newMaker(outputs []emit.Output, o emit.Options) *maker {
	m := &maker{Image: img, options: o, made: map[string]string{}, written: map[string]fs.FileInfo{}, starts: map[string]bool{}}
	m.run = img.newRun(outputs, o)
	for _, out := range outputs {
		if ext := img.extension(out); ext != "" {
			_, start, _ := img.chain(ext)
			m.starts[start] = true
		}
	}
	return m
}

func (m *maker) close() {
	m.run.Close()
	if m.dir != "" {
		_ = os.RemoveAll(m.dir)
	}
}

func (m *maker) stage(ctx context.Context, out emit.Output) (outfile.Pending, emit.Summary, error) {
	ext := m.extension(out)
	if ext == "" && m.starts[emit.TypeOf(out.Path)] && out.Type == "" && m.run.Source(out) == "" {
		ext = emit.TypeOf(out.Path)
	}
	if ext == "" {
		staged, err := m.run.Stage(ctx, m.tree.Root, out)
		if err != nil {
			return nil, emit.Summary{}, err
		}
		return staged, staged.Summary, nil
	}
	path, err := m.make(ctx, ext)
	if err != nil {
		return nil, emit.Summary{}, err
	}
	f, err := outfile.Create(ctx, out.Path, m.options.Stdout)
	if err != nil {
		return nil, emit.Summary{}, err
	}
	size, err := f.CopyFrom(path)
	if err != nil {
		f.Discard()
		return nil, emit.Summary{}, err
	}
	return f, emit.Summary{Size: size}, nil
}

// make returns the path of a scratch file with that extension.
func (m *maker) make(ctx context.Context, ext string) (path string, err error) {
	if m.dir == "" {
		m.dir, err = tempfile.Mkdir("")
		if err != nil {
			return "", err
		}
	}
	chain, start, err := m.chain(ext)
	if err != nil {
		return "", err
	}
	return m.follow(ctx, chain, start)
}

// follow returns the path of what the first of a chain makes.
func (m *maker) follow(ctx context.Context, chain []lexer.Action, start string) (string, error) {
	if len(chain) == 0 {
		return m.once("start."+start, func(path string) error { return m.writeStart(ctx, path, start) })
	}
	return m.once("image."+chain[0].Get("ext"), func(output string) error {
		input, err := m.follow(ctx, chain[1:], start)
		if err != nil {
			return err
		}
		return m.runArtifact(ctx, &chain[0], input, output)
	})
}

func (m *maker) once(name string, write func(path string) error) (string, error) {
	if strings.Contains(name, "/") {
		return "", fmt.Errorf("%q cannot be an extension", name)
	}
	path, _ := filepath.Abs(filepath.Join(m.dir, name))
	// A script may have used up its input, or worked on it in place.
	now, _ := os.Stat(path)
	if then := m.written[name]; then != nil && now != nil && now.Size() == then.Size() && now.ModTime().Equal(then.ModTime()) {
		return path, nil
	}
	m.made[name] = path
	err := os.RemoveAll(path)
	if err == nil {
		err = write(path)
	}
	if err == nil {
		m.written[name], err = os.Stat(path)
	}
	return path, err
}

func (m *maker) writeStart(ctx context.Context, path, ext string) error {
	if r := findReport(ext); r != nil {
		text, err := r.text(m.Image, ctx)
		if err != nil {
			return fmt.Errorf("cannot write a .%s: %w", ext, err)
		}
		return os.WriteFile(path, text, 0o666)
	}
	staged, err := m.run.Stage(ctx, m.tree.Root, emit.Output{Path: path})
	if err != nil {
		return err
	}
	return staged.Commit()
}

func (m *maker) runArtifact(ctx context.Context, a *lexer.Action, input, output string) error {
	files := &gardenlinux.Artifact{Input: input, Output: output, Stem: cmp.Or(m.stem(), "image"), Made: map[string]string{}}
	for _, name := range slices.Sorted(maps.Keys(m.made)) {
		_, ext, _ := strings.Cut(name, ".")
		files.Made[ext] = cmp.Or(files.Made[ext], m.made[name])
	}
	if err := m.runner().RunArtifact(ctx, a, files); err != nil {
		return err
	}
	switch info, err := os.Stat(output); {
	case err != nil:
		return a.Origin().Errorf("the script wrote nothing to its second argument")
	case !info.Mode().IsRegular():
		return a.Origin().Errorf("what the script made at its second argument is no regular file")
	}
	return nil
}
