// Package macro turns input files into logical lines. A [Reader] joins continuation lines,
// substitutes each $(MACRO) and splices in each <include>. The [Line]s that come out are
// actions, comments and other directives, still as text. [Explain] extends an error about
// a line with what macros did to that line.
//
// Start reading at [Reader.Read]. The file expand.go has the substitution of macros.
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
	// If each file includes the next one twice, the depth stays small but the input grows
	// exponentially. So these limits cap the total lines and bytes that come from including a file again.
	maxRepeatedLines = 2_000_000
	maxRepeatedBytes = 256 << 20
)

// A Line is one logical line.
type Line struct {
	Text string         // trimmed, and with its macros substituted
	Pos  lexer.Position // the position of the last physical line, as in pkgmogrify

	unexpanded *unexpandedLine // nil if no macro changed the line
}

// An unexpandedLine is a line before macros were substituted. [Explain] expands the line
// again to find out what the macros did.
type unexpandedLine struct {
	text   string
	macros map[string]string
}

// A Reader reads inputs that share their macros and their search path.
type Reader struct {
	Macros      map[string]string
	IncludeDirs []string  // searched after the working directory
	NoIncludes  bool      // whether to pass <include> lines on unchanged
	Stdin       io.Reader // what the name "-" reads

	expander     expander
	opened       []string                   // the paths for [Reader.Opened]
	files        map[string]file            // the files read so far, by the name under which they were requested
	includeStack []string                   // the files being read, outermost first
	repeated     struct{ lines, bytes int } // how much came from files that had been read before
}

type file struct{ path, text string }

// Read returns the lines of the named file and of every file that it includes. The
// names "" and "-" both mean standard input.
func (r *Reader) Read(name string) ([]Line, error) {
	r.init()
	path, text, err := r.load(name)
	if err != nil {
		return nil, err
	}
	return r.ReadText(path, text)
}

// init prepares the reader on its first use.
func (r *Reader) init() {
	if r.files == nil {
		r.files = map[string]file{}
		r.expander = newExpander(r.Macros)
	}
}

// ReadText is [Reader.Read] for a file that [lexer.ReadText] has read.
func (r *Reader) ReadText(path, text string) ([]Line, error) {
	r.init()
	return r.appendLines(make([]Line, 0, strings.Count(text, "\n")+1), path, text)
}

// Opened returns the paths of the files read so far, for a depfile.
func (r *Reader) Opened() []string { return r.opened }

// load returns the path and the text of the named file. Each name is read from disk only once.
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

// find looks for name in the working directory, and then in the include directories.
func (r *Reader) find(name string) (string, error) {
	if len(r.IncludeDirs) == 0 || filepath.IsAbs(name) {
		return name, nil
	}
	for _, dir := range append([]string{""}, r.IncludeDirs...) {
		// filepath.Join would clean the path, but pkg.manifest.filename must show the path as given.
		if dir != "" && !strings.HasSuffix(dir, "/") {
			dir += "/"
		}
		if _, err := os.Stat(dir + name); err == nil {
			return dir + name, nil
		}
	}
	return "", fmt.Errorf("%s: no such file here or in %s", name, strings.Join(r.IncludeDirs, ", "))
}

// appendLines appends the logical lines of one file to lines.
func (r *Reader) appendLines(lines []Line, path, text string) ([]Line, error) {
	r.includeStack = append(r.includeStack, path)
	defer func() { r.includeStack = r.includeStack[:len(r.includeStack)-1] }()

	var joined []byte            // the earlier physical lines of a continued line
	var continued lexer.Position // the last line that ended in a backslash
	for number, physical := range lexer.Lines(text) {
		line := Line{Text: lexer.Trim(physical), Pos: lexer.Position{File: path, Line: number}}
		if len(joined)+len(line.Text) > lexer.MaxLine {
			return nil, line.Pos.Wrap(lexer.ErrLineTooLong)
		}
		if line.Text == "" { // A blank line is passed on at once, and does not end a continuation.
			lines = append(lines, line)
			continue
		}
		if head, ok := strings.CutSuffix(line.Text, `\`); ok {
			joined = append(joined, head...)
			continued = line.Pos
			continue
		}
		if len(joined) > 0 {
			line.Text = string(append(joined, line.Text...))
			joined = joined[:0]
		}
		if err := r.expander.expand(&line); err != nil {
			return nil, line.Pos.Wrap(err)
		}
		// Unlike a line that was written blank, a line that macros have emptied is dropped.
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

// includedName returns the file's name if text is an <include> line.
func includedName(text string) (name string, ok bool) {
	name, ok = strings.CutPrefix(text, "<include")
	if !ok || !strings.HasSuffix(name, ">") {
		return "", false
	}
	return strings.Trim(lexer.Trim(name[:len(name)-1]), `"`), true
}

// include appends the logical lines of the file that includeLine names.
func (r *Reader) include(lines []Line, name string, includeLine Line) ([]Line, error) {
	path, text, err := r.loadIncluded(name, includeLine.Pos.File)
	if err != nil {
		return nil, Explain(includeLine.Pos.Wrap(err), []Line{includeLine})
	}
	return r.appendLines(lines, path, text)
}

// loadIncluded loads an included file, and enforces the limits on includes. The <include> line is
// in the file at includerPath.
func (r *Reader) loadIncluded(name, includerPath string) (path, text string, err error) {
	if name == "" {
		return "", "", errors.New("cannot include: no file is named")
	}
	path, text, err = r.load(name)
	if err != nil {
		return "", "", fmt.Errorf("cannot include: %w%s", err, suggestDir(filepath.Dir(includerPath), name))
	}
	switch loop := slices.Index(r.includeStack, path); {
	case loop >= 0:
		err = fmt.Errorf("include loop: %s -> %s", strings.Join(r.includeStack[loop:], " -> "), path)
	case len(r.includeStack) > maxIncludeDepth:
		err = fmt.Errorf("includes nest deeper than the limit of %d", maxIncludeDepth)
	case r.repeated.lines > maxRepeatedLines || r.repeated.bytes > maxRepeatedBytes:
		err = fmt.Errorf("files that are included again and again pass the limit of %d lines or 256 MiB",
			maxRepeatedLines)
	}
	return path, text, err
}

// suggestDir returns a hint if name exists in dir, the directory of the including file.
// That directory is not searched unless -I names it.
func suggestDir(dir, name string) string {
	if _, err := os.Stat(filepath.Join(dir, name)); err != nil || dir == "." {
		return ""
	}
	return " (to look beside this file, give -I " + dir + ")"
}
