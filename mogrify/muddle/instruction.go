package muddle

import (
	"fmt"
	"path"
	"strconv"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/pyre"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// An instruction is one row of the table of instructions. Its compile returns
// the attributes of a line, as names and values in turn.
type instruction struct {
	name, line         string
	required, optional []string
	compile            func(fields map[string]*element) ([]string, error)
}

var instructions = []instruction{
	{"chown", "rule", []string{"filespec"}, []string{"user", "group"}, compileChown},
	{"chmod", "rule", []string{"filespec", "mode"}, nil, compileChmod},
	{"mknod", "node", []string{"name", "uid", "gid", "type", "major", "minor", "mode"}, nil, compileMknod},
}

func compile(e *element, priority string) (lexer.Action, error) {
	var names []string
	for _, in := range instructions {
		names = append(names, in.name)
		if in.name != e.name {
			continue
		}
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
		return lexer.New(in.line, e.pos, append(attrs, "stage", "instruct", "priority", priority)...), err
	}
	return lexer.Action{}, e.pos.Errorf("unknown instruction <%s>%s", lexer.Shorten(e.name), lexer.Suggest(e.name, names))
}

// compileFilespec returns the attribute when.
func compileFilespec(e *element) ([]string, error) {
	fields, err := e.fields([]string{"root", "spec"}, "all-under", "all-regex")
	if err != nil {
		return nil, err
	}
	args := []string{fields["root"].text(), fields["spec"].text()}
	if _, err := pyre.Compile(args[1]); err != nil {
		return nil, fields["spec"].pos.Errorf("<spec> is a regex, not a wildcard: %w", err)
	}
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
	if user == nil && group == nil {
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
	name, kind, mode := fields["name"], fields["type"], fields["mode"]
	if err := tree.CheckPath(name.text()); err != nil {
		return nil, name.pos.Wrap(err)
	}
	where := path.Clean("./" + name.text())
	if where == "." {
		return nil, name.pos.Errorf("%q is the root, which cannot be a device", name.text())
	}
	if kind.text() != "char" && kind.text() != "block" {
		return nil, kind.pos.Errorf("the type %q is neither char nor block", lexer.Shorten(kind.text()))
	}
	bits, err := strconv.ParseUint(mode.text(), 8, 12)
	if err != nil {
		return nil, mode.pos.Errorf("bad mode %q: that of a device is octal up to 7777", lexer.Shorten(mode.text()))
	}
	attrs := []string{
		"path", where, "type", kind.text(), "mode", fmt.Sprintf("%04o", bits),
		"owner", fields["uid"].text(), "group", fields["gid"].text(),
	}
	for _, e := range []*element{fields["major"], fields["minor"]} {
		n, err := strconv.ParseUint(e.text(), 0, 32)
		if err != nil {
			return nil, e.pos.Errorf("the %s %q is not a number such as 16, 0x10 or 020", e.name, lexer.Shorten(e.text()))
		}
		attrs = append(attrs, e.name, strconv.FormatUint(n, 10))
	}
	return attrs, nil
}
