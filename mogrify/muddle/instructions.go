package muddle

import (
	"fmt"
	"path"
	"slices"
	"strconv"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/pyre"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// An instruction says how one kind of XML element, such as <chown>, becomes a line.
type instruction struct {
	name               string   // the name of the element
	lineType           string   // "rule" or "node"
	required, optional []string // the names of the child elements

	// compile converts the child elements to the attributes of the line, as
	// alternating names and values.
	compile func(fields map[string]*element) ([]string, error)
}

var instructions = []instruction{
	{"chown", "rule", []string{"filespec"}, []string{"user", "group"}, compileChown},
	{"chmod", "rule", []string{"filespec", "mode"}, nil, compileChmod},
	{"mknod", "node", []string{"name", "uid", "gid", "type", "major", "minor", "mode"}, nil, compileMknod},
}

// compileInstruction converts an instruction to a line with the priority of its file.
func compileInstruction(e *element, priority string) (lexer.Action, error) {
	i := slices.IndexFunc(instructions, func(in instruction) bool { return in.name == e.name })
	if i < 0 {
		var names []string
		for _, in := range instructions {
			names = append(names, in.name)
		}
		hint := lexer.Suggest(e.name, names)
		return lexer.Action{}, e.pos.Errorf("unknown instruction <%s>%s", lexer.Shorten(e.name), hint)
	}
	in := instructions[i]
	fields, err := e.fields(in.required, in.optional...)
	if err != nil {
		return lexer.Action{}, err
	}
	for _, field := range e.children {
		if field.name != "filespec" && field.text() == "" {
			return lexer.Action{}, field.pos.Errorf("<%s> is empty", field.name)
		}
	}
	attrs, err := in.compile(fields)
	attrs = append(attrs, "stage", "instruct", "priority", priority)
	return lexer.New(in.lineType, e.pos, attrs...), err
}

// compileFilespec converts a <filespec>, which selects files, to the "when" attribute of a rule.
func compileFilespec(e *element) ([]string, error) {
	fields, err := e.fields([]string{"root", "spec"}, "all-under", "all-regex")
	if err != nil {
		return nil, err
	}
	root, spec := fields["root"], fields["spec"]
	if _, err := pyre.Compile(spec.text()); err != nil {
		return nil, spec.pos.Errorf("<spec> is a regex, not a wildcard: %w", err)
	}
	args := []string{root.text(), spec.text()}
	if fields["all-under"] != nil {
		args = append(args, "all-under")
	} else if fields["all-regex"] != nil {
		args = append(args, "all-regex")
	}
	return []string{"when", rule.Call("filespec", args...)}, nil
}

func compileChown(fields map[string]*element) ([]string, error) {
	attrs, err := compileFilespec(fields["filespec"])
	user, group := fields["user"], fields["group"]
	if user != nil {
		attrs = append(attrs, "do", transform.JoinWords("set", "owner", user.text()))
	}
	if group != nil {
		attrs = append(attrs, "do", transform.JoinWords("set", "group", group.text()))
	}
	if user == nil && group == nil { // Such a chown changes nothing, but a rule needs an action.
		attrs = append(attrs, "do", "noop")
	}
	return attrs, err
}

func compileChmod(fields map[string]*element) ([]string, error) {
	mode := fields["mode"]
	if _, err := rule.ParseMode(mode.text()); err != nil {
		return nil, mode.pos.Wrap(err)
	}
	attrs, err := compileFilespec(fields["filespec"])
	return append(attrs, "do", "chmod "+mode.text()), err
}

func compileMknod(fields map[string]*element) ([]string, error) {
	name := fields["name"]
	if err := tree.CheckPath(name.text()); err != nil {
		return nil, name.pos.Wrap(err)
	}
	nodePath := path.Clean("./" + name.text())
	if nodePath == "." {
		return nil, name.pos.Errorf("%q is the root, which cannot be a device", name.text())
	}
	kind := fields["type"]
	if kind.text() != "char" && kind.text() != "block" {
		return nil, kind.pos.Errorf("the type %q is neither char nor block", lexer.Shorten(kind.text()))
	}
	mode := fields["mode"]
	bits, err := strconv.ParseUint(mode.text(), 8, 12) // Twelve bits hold a mode up to 7777.
	if err != nil {
		const text = "bad mode %q: the mode of a device must be octal up to 7777"
		return nil, mode.pos.Errorf(text, lexer.Shorten(mode.text()))
	}
	attrs := []string{
		"path", nodePath, "type", kind.text(), "mode", fmt.Sprintf("%04o", bits),
		"owner", fields["uid"].text(), "group", fields["gid"].text(),
	}
	for _, e := range []*element{fields["major"], fields["minor"]} {
		n, err := strconv.ParseUint(e.text(), 0, 32)
		if err != nil {
			return nil, e.pos.Errorf("the %s %q is not a number such as 16, 0x10 or 020",
				e.name, lexer.Shorten(e.text()))
		}
		attrs = append(attrs, e.name, strconv.FormatUint(n, 10))
	}
	return attrs, nil
}
