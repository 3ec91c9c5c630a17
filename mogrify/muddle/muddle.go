// Package muddle compiles the instruction files of the build tool muddle. XML files with
// chown, chmod and mknod instructions go in. Rule lines and node lines of the stage
// "instruct" come out.
//
// Start reading at [Compile]. The table in instructions.go says what each instruction becomes.
package muddle

import (
	"io"
	"os"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// Options are the options of [Compile].
type Options struct {
	// Role selects the files ROLE.xml in a directory. The files _default.xml are always used.
	Role string
	// Stdin is read for the path "-".
	Stdin io.Reader
	// Warn, if set, is called if a directory has files for roles, but none for Role.
	Warn func(message string)
}

// Compile compiles instruction files. A path may also be a directory of such files, as
// muddle keeps in .muddle/instructions. The files are compiled in the order of their
// paths, because muddle uses that order for files of equal priority.
func Compile(paths []string, o Options) (lines []lexer.Action, err error) {
	if slices.Contains(paths, "") {
		return nil, lexer.ErrEmptyName
	}
	var files []string
	for _, path := range paths {
		found := []string{path}
		if isDir(path) && path != "-" {
			found, err = o.findFiles(path)
			if err != nil {
				return nil, err
			}
		}
		files = append(files, found...)
	}
	slices.Sort(files)
	for _, name := range slices.Compact(files) {
		more, err := o.compileFile(name)
		if err != nil {
			return nil, err
		}
		lines = append(lines, more...)
	}
	return lines, nil
}

func (o *Options) compileFile(name string) ([]lexer.Action, error) {
	if name == "-" && o.Stdin != nil {
		return compileDocument("<stdin>", o.Stdin)
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return compileDocument(name, f)
}

// compileDocument compiles the instruction file that r reads. Positions use the given name.
func compileDocument(name string, r io.Reader) (lines []lexer.Action, err error) {
	p, err := newParser(name, r)
	if err != nil {
		return nil, err
	}
	// The top element has no parent, so a throwaway element stands in, and collects any text before the tag.
	top, err := p.nextChild(new(element))
	switch {
	case err != nil:
		return nil, err
	case top == nil:
		return nil, lexer.Position{File: name}.Errorf("there is no <instructions>")
	case top.name != "instructions":
		return nil, top.pos.Errorf("expected <instructions>, not <%s>", lexer.Shorten(top.name))
	}
	lines, err = compileInstructions(p, top)
	if err != nil {
		return nil, err
	}
	extra, err := p.nextChild(new(element))
	if extra != nil {
		return nil, extra.pos.Errorf("<%s> comes after the end of <instructions>", lexer.Shorten(extra.name))
	}
	return lines, err
}

// compileInstructions compiles the children of top, which is the element <instructions>.
func compileInstructions(p *parser, top *element) (lines []lexer.Action, err error) {
	// If the file has no priority, the empty value leaves that attribute out of the lines.
	priority := ""
	for _, attr := range top.attrs {
		if attr.Name.Local == "priority" {
			n, err := strconv.Atoi(strings.TrimSpace(attr.Value))
			if err != nil {
				return nil, top.pos.Errorf("the priority %q is not a whole number", lexer.Shorten(attr.Value))
			}
			priority = strconv.Itoa(n)
		}
	}
	for {
		e, err := p.nextChild(top)
		if e == nil {
			return lines, err
		}
		elementCount := 0 // readChildren uses this counter to limit the number of elements in one instruction.
		if err := p.readChildren(e, &elementCount); err != nil {
			return nil, err
		}
		line, err := compileInstruction(e, priority)
		if err != nil {
			return nil, err
		}
		lines = append(lines, line)
	}
}
