package mogrify

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
	"mogrify/transform/tree"
)

// An output is made by an artifact line's script, from another output; or it is
// one of the reports; or else it is a format of the package emit.

// extension returns the extension by which a script or a report makes out, or "".
func (img *Image) extension(out emit.Output) (longest string) {
	known := []string{"release", "manifest"}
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

func (img *Image) checkOutput(out emit.Output, o emit.Options) error {
	ext := img.extension(out)
	if ext == "" {
		err := emit.Check(out, o)
		if out.Type == "" && emit.TypeOf(out.Path) == "" && err != nil {
			for _, a := range img.lines("artifact") {
				err = fmt.Errorf("%w, %s", err, a.Get("ext"))
			}
		}
		return err
	}
	chain, start, err := img.chain(ext)
	for _, a := range chain {
		if _, err := provision.FindScript(img.store, &a); err != nil {
			return err
		}
	}
	if err == nil && chain != nil {
		err = provision.CheckHost()
	}
	switch {
	case err != nil || reports[start] != nil:
		return err
	case emit.TypeOf("."+start) == "":
		return chain[len(chain)-1].Origin().Errorf("nothing makes the .%s that it starts from", start)
	}
	return emit.Check(emit.Output{Path: "." + start}, o)
}

// A maker writes the outputs of one run, and runs each script once.
type maker struct {
	*Image
	options emit.Options
	dir     string            // for what scripts read and write
	made    map[string]string // the files in it, by name
	starts  map[string]bool   // the types that scripts start from, which outputs share
}

func (img *Image) newMaker(outputs []emit.Output, o emit.Options) *maker {
	m := &maker{Image: img, options: o, made: map[string]string{}, starts: map[string]bool{}}
	for _, out := range outputs {
		if ext := img.extension(out); ext != "" {
			_, start, _ := img.chain(ext)
			m.starts[start] = true
		}
	}
	return m
}

func (m *maker) close() {
	if m.dir != "" {
		_ = os.RemoveAll(m.dir)
	}
}

func (m *maker) stage(ctx context.Context, out emit.Output) (outfile.Pending, emit.Summary, error) {
	ext := m.extension(out)
	if ext == "" && m.starts[emit.TypeOf(out.Path)] && out.Type == "" {
		ext = emit.TypeOf(out.Path)
	}
	if ext == "" {
		staged, err := emit.Stage(ctx, m.tree.Root, out, m.options)
		if err != nil {
			return nil, emit.Summary{}, err
		}
		return staged, staged.Summary, nil
	}
	path, err := m.make(ctx, ext)
	if err != nil {
		return nil, emit.Summary{}, err
	}
	content, err := tree.HostContent(path)
	if err != nil {
		return nil, emit.Summary{}, err
	}
	f, err := outfile.Create(ctx, out.Path, m.options.Stdout)
	if err != nil {
		return nil, emit.Summary{}, err
	}
	file, err := f.Seekable()
	if err == nil {
		err = f.Explain(content.CopyTo(ctx, file, 0, make([]byte, 64<<10)))
	}
	if err != nil {
		f.Discard()
		return nil, emit.Summary{}, err
	}
	return f, emit.Summary{Size: content.Size}, nil
}

// make returns the path of a scratch file with that extension.
func (m *maker) make(ctx context.Context, ext string) (path string, err error) {
	if m.dir == "" {
		if m.dir, err = os.MkdirTemp("", "mogrify-*.tmp"); err != nil {
			return "", err
		}
	}
	chain, start, err := m.chain(ext)
	if err != nil {
		return "", err
	}
	path, err = m.once("start."+start, func(path string) error { return m.writeStart(ctx, path, start) })
	for _, a := range slices.Backward(chain) {
		if input := path; err == nil {
			path, err = m.once("image."+a.Get("ext"), func(output string) error { return m.runArtifact(ctx, &a, input, output) })
		}
	}
	return path, err
}

func (m *maker) once(name string, write func(path string) error) (string, error) {
	if strings.Contains(name, "/") {
		return "", fmt.Errorf("%q cannot be an extension", name)
	}
	if m.made[name] != "" {
		return m.made[name], nil
	}
	m.made[name], _ = filepath.Abs(filepath.Join(m.dir, name))
	return m.made[name], write(m.made[name])
}

func (m *maker) writeStart(ctx context.Context, path, ext string) error {
	if report := reports[ext]; report != nil {
		text, err := report(ctx, m.tree.Root)
		return errors.Join(err, os.WriteFile(path, text, 0o666))
	}
	staged, err := emit.Stage(ctx, m.tree.Root, emit.Output{Path: path}, m.options)
	if err != nil {
		return err
	}
	return staged.Commit()
}

func (m *maker) runArtifact(ctx context.Context, a *lexer.Action, input, output string) error {
	job := m.job()
	job.Artifact = []string{input, output}
	job.AddLine(a)
	if err := provision.Start(ctx, job, m.Image.options.Worker, m.Image.options.Stderr); err != nil {
		return err
	}
	if _, err := os.Stat(output); err != nil {
		return a.Origin().Errorf("the script wrote nothing to its second argument")
	}
	return nil
}
