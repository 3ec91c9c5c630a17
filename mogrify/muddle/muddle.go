// Package muddle compiles the instruction files of the build tool muddle. XML
// with chown, chmod and mknod goes in, and rule and node lines of the stage
// instruct come out. [Compile] takes files and trees of them.
package muddle

import (
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// Options are the choices of [Compile].
type Options struct {
	Role  string               // whose files are taken from a tree, beside _default.xml
	Stdin io.Reader            // the file "-"
	Warn  func(message string) // if set, is told of roles that seem to be missed
}

// Compile compiles instruction files, and the trees of them that muddle keeps in
// .muddle/instructions. The files go in the order of their names, which is how
// muddle breaks a tie between priorities.
func Compile(paths []string, o Options) (lines []lexer.Action, err error) {
	if slices.Contains(paths, "") {
		return nil, lexer.ErrEmptyName
	}
	var files []string
	for _, path := range paths {
		found := []string{path}
		if isDir(path) && path != "-" {
			found, err = o.find(path)
			if err != nil {
				return nil, err
			}
		}
		files = append(files, found...)
	}
	slices.Sort(files)
	for _, name := range slices.Compact(files) {
		more, err := o.readFile(name)
		if err != nil {
			return nil, err
		}
		lines = append(lines, more...)
	}
	return lines, nil
}

func (o *Options) readFile(name string) ([]lexer.Action, error) {
	if name == "-" && o.Stdin != nil {
		return read("<stdin>", o.Stdin)
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	return read(name, f)
}

// read compiles one instruction file, which messages call name.
func read(name string, r io.Reader) (lines []lexer.Action, err error) {
	d, err := open(name, r)
	if err != nil {
		return nil, err
	}
	top, err := d.next(new(element))
	switch {
	case err != nil:
		return nil, err
	case top == nil:
		return nil, lexer.Position{File: name}.Errorf("there is no <instructions>")
	case top.name != "instructions":
		return nil, top.pos.Errorf("expected <instructions>, not <%s>", lexer.Shorten(top.name))
	}
	lines, err = compileAll(d, top)
	if err != nil {
		return nil, err
	}
	extra, err := d.next(new(element))
	if extra != nil {
		return nil, extra.pos.Errorf("<%s> comes after the end of <instructions>", lexer.Shorten(extra.name))
	}
	return lines, err
}

func compileAll(d *document, top *element) (lines []lexer.Action, err error) {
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
		e, err := d.next(top)
		if e == nil {
			return lines, err
		}
		if err := d.fill(e, new(int)); err != nil {
			return nil, err
		}
		line, err := compile(e, priority)
		if err != nil {
			return nil, err
		}
		lines = append(lines, line)
	}
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}

// find returns the files for the role in dir, which is a build tree, its
// .muddle, the instructions in that, or one package of those.
func (o *Options) find(dir string) (files []string, err error) {
	for _, below := range []string{".muddle", "instructions"} {
		if isDir(filepath.Join(dir, below)) {
			dir = filepath.Join(dir, below)
		}
	}
	all, err := listXML(dir, 1)
	if err != nil {
		return nil, err
	}
	if all == nil && filepath.Base(dir) != "instructions" {
		return nil, fmt.Errorf("%s has no instruction files: they are .muddle/instructions/PACKAGE/ROLE.xml", dir)
	}
	var roles []string
	for _, file := range all {
		role := strings.TrimSuffix(filepath.Base(file), ".xml")
		if role == "_default" || role == o.Role {
			files = append(files, file)
		}
		if role != "_default" && !slices.Contains(roles, role) {
			roles = append(roles, role)
		}
	}
	if o.Warn != nil && roles != nil && !slices.Contains(roles, o.Role) {
		slices.Sort(roles)
		if o.Role != "" {
			dir += fmt.Sprintf(" has no role %q", o.Role)
		}
		o.Warn(fmt.Sprintf("%s: only _default.xml is used; give --role with one of %s for more", dir, strings.Join(roles, ", ")))
	}
	return files, nil
}

// listXML returns the XML files in dir, and in folders down to that many levels.
func listXML(dir string, levels int) (files []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		path := filepath.Join(dir, entry.Name())
		switch folder := isDir(path); {
		case !folder && filepath.Ext(path) == ".xml":
			files = append(files, path)
		case folder && levels > 0:
			found, err := listXML(path, levels-1)
			if err != nil {
				return nil, err
			}
			files = append(files, found...)
		}
	}
	return files, err
}
