// Package macro turns input files into logical lines. A [Reader] joins
// continuation lines, substitutes $(MACRO)s and splices in <include>s; the
// [Line]s that come out are actions, comments and other directives, still as
// text. [Explain] adds what macros did to a line to an error about it.
package macro

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/lexer"
)

const (
	maxIncludeDepth = 200
	// Files that each include the next one twice stay shallow but never end.
	maxRepeatedLines = 2_000_000
	maxRepeatedBytes = 256 << 20
)

// A Line is one logical line.
type Line struct {
	Text string         // trimmed, and with its macros substituted
	Pos  lexer.Position // of its last physical line, as pkgmogrify counts

	written *written // nil if no macro changed it
}

// A written is a line before macros, from which [Explain] finds what they did.
type written struct {
	text   string
	macros map[string]string
}

// A Reader reads inputs that share their macros and their search path.
type Reader struct {
	Macros      map[string]string
	IncludeDirs []string  // searched after the working directory
	NoIncludes  bool      // pass <include> lines on as they are
	Stdin       io.Reader // the file "-"

	expander expander
	opened   []string
	files    map[string]file            // by the name that they were asked for
	chain    []string                   // the files being read, outermost first
	repeated struct{ lines, bytes int } // read from files that were included before
}

type file struct{ path, text string }

// Read returns the lines of the named file and of all that it includes. The
// name "" is standard input, as is "-".
func (r *Reader) Read(name string) ([]Line, error) {
	r.start()
	path, text, err := r.load(name)
	if err != nil {
		return nil, err
	}
	return r.ReadText(path, text)
}

func (r *Reader) start() {
	if r.files == nil {
		r.files = map[string]file{}
		r.expander = newExpander(r.Macros)
	}
}

// ReadText is [Reader.Read] for a file that [lexer.ReadText] has read.
func (r *Reader) ReadText(path, text string) ([]Line, error) {
	r.start()
	return r.split(make([]Line, 0, strings.Count(text, "\n")+1), path, text)
}

// Opened returns the paths of the files read so far, for a depfile.
func (r *Reader) Opened() []string { return r.opened }

func (r *Reader) load(name string) (path, text string, err error) {
	if name == "" || name == "-" {
		if name == "" {
			name = "<stdin>"
		}
		if r.Stdin == nil {
			return name, "", nil
		}
		text, err = lexer.ReadText(name, r.Stdin)
		return name, text, err
	}
	if f, ok := r.files[name]; ok {
		r.repeated.lines += strings.Count(f.text, "\n") + 1
		r.repeated.bytes += len(f.text)
		return f.path, f.text, nil
	}
	path, err = r.find(name)
	if err != nil {
		return "", "", err
	}
	text, err = lexer.ReadFile(path)
	if err != nil {
		return "", "", err
	}
	r.files[name] = file{path, text}
	r.opened = append(r.opened, path)
	return path, text, nil
}

func (r *Reader) find(name string) (string, error) {
	if len(r.IncludeDirs) == 0 || filepath.IsAbs(name) {
		return name, nil
	}
	for _, dir := range append([]string{""}, r.IncludeDirs...) {
		// Not filepath.Join: the path shows in pkg.manifest.filename as given.
		if dir != "" && !strings.HasSuffix(dir, "/") {
			dir += "/"
		}
		if _, err := os.Stat(dir + name); err == nil {
			return dir + name, nil
		}
	}
	return "", fmt.Errorf("%s: no such file here or in %s", name, strings.Join(r.IncludeDirs, ", "))
}

// split appends the logical lines of one file to lines.
func (r *Reader) split(lines []Line, path, text string) ([]Line, error) {
	r.chain = append(r.chain, path)
	defer func() { r.chain = r.chain[:len(r.chain)-1] }()

	var joined []byte
	var continued lexer.Position // where a backslash waits for its next line
	for number, physical := range lexer.Lines(text) {
		line := Line{Text: lexer.Trim(physical), Pos: lexer.Position{File: path, Line: number}}
		if len(joined)+len(line.Text) > lexer.MaxLine {
			return nil, line.Pos.Wrap(lexer.ErrLineTooLong)
		}
		if line.Text == "" { // even within a continuation, which goes on after it
			lines = append(lines, line)
			continue
		}
		if head, ok := strings.CutSuffix(line.Text, `\`); ok {
			joined, continued = append(joined, head...), line.Pos
			continue
		}
		if len(joined) > 0 {
			line.Text, joined = string(append(joined, line.Text...)), joined[:0]
		}
		if err := r.expander.expand(&line); err != nil {
			return nil, line.Pos.Wrap(err)
		}
		if line.Text == "" {
			continue
		}
		name, ok := includedName(line.Text)
		if !ok || r.NoIncludes {
			lines = append(lines, line)
			continue
		}
		var err error
		lines, err = r.include(lines, name, line)
		if err != nil {
			return nil, err
		}
	}
	if len(joined) > 0 {
		return nil, continued.Errorf("the last line ends in a backslash, but nothing follows")
	}
	return lines, nil
}

func includedName(text string) (name string, ok bool) {
	name, ok = strings.CutPrefix(text, "<include")
	if !ok || !strings.HasSuffix(name, ">") {
		return "", false
	}
	return strings.Trim(lexer.Trim(name[:len(name)-1]), `"`), true
}

func (r *Reader) include(lines []Line, name string, from Line) ([]Line, error) {
	path, text, err := r.loadIncluded(name, from.Pos.File)
	if err != nil {
		return nil, Explain(from.Pos.Wrap(err), []Line{from})
	}
	return r.split(lines, path, text)
}

// loadIncluded is load for a name in the file includer, with the limits on that.
func (r *Reader) loadIncluded(name, includer string) (path, text string, err error) {
	if name == "" {
		return "", "", errors.New("cannot include: no file is named")
	}
	path, text, err = r.load(name)
	if err != nil {
		return "", "", fmt.Errorf("cannot include: %w%s", err, suggestDir(filepath.Dir(includer), name))
	}
	switch loop := slices.Index(r.chain, path); {
	case loop >= 0:
		err = fmt.Errorf("include loop: %s -> %s", strings.Join(r.chain[loop:], " -> "), path)
	case len(r.chain) > maxIncludeDepth:
		err = fmt.Errorf("includes nest deeper than the limit of %d", maxIncludeDepth)
	case r.repeated.lines > maxRepeatedLines || r.repeated.bytes > maxRepeatedBytes:
		err = fmt.Errorf("files that are included again and again pass the limit of %d lines or 256 MiB", maxRepeatedLines)
	}
	return path, text, err
}

// suggestDir returns a hint if name is in dir, where includes are not looked for.
func suggestDir(dir, name string) string {
	if _, err := os.Stat(filepath.Join(dir, name)); err != nil || dir == "." {
		return ""
	}
	return " (to look beside this file, give -I " + dir + ")"
}
