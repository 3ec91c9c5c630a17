package mksquashfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/statement"
	"mogrify/mogrify/scan"
	"mogrify/transform"
	"mogrify/transform/tree"
)

func (t *translation) readPseudo(ctx context.Context) error {
	t.defined, t.linked = map[string]*definition{}, map[fileID]string{}
	if arg := t.given["-pd"]; t.has("-pd") {
		t.parent = &definition{pos: arg.pos}
		if err := t.parent.parse(ctx, strings.TrimSpace(arg.value)); err != nil {
			return arg.errorf("%w", err)
		}
		if t.parent.kind != 'd' {
			return arg.errorf("expected d MODE USER GROUP, or D TIME MODE USER GROUP")
		}
	}
	for _, arg := range t.each("-p", "-pf") {
		statements, from, err := t.statements(arg)
		if err != nil {
			return err
		}
		for _, s := range statements {
			d, err := parseDefinition(ctx, s.Text, s.Pos(), from)
			if err != nil {
				return err
			}
			if earlier := t.defined[d.path]; earlier != nil && d.kind != 'x' {
				t.skip(d.pos.Errorf("%q is defined at %s already, and stays so", d.path, earlier.pos))
				continue
			}
			t.pseudo = append(t.pseudo, &d)
			if d.kind != 'x' {
				t.defined[d.path] = &d
			}
		}
	}
	return nil
}

func (t *translation) statements(arg argument) ([]statement.Statement, *dump, error) {
	if arg.Names[0] == "-p" {
		return []statement.Statement{statement.New(arg.value, arg.pos)}, nil, nil
	}
	return t.readPseudoFile(arg.value)
}

// pseudoRoot describes the root of an image that has no source.
func (t *translation) pseudoRoot() error {
	d := cmp.Or(t.defined["."], t.parent)
	if d == nil || d.kind != 'd' {
		return errors.New(`the source - needs -tar, -cpiostyle, or a pseudo definition of "/"`)
	}
	t.root = tree.NewRoot()
	return t.add(t.entry(d, ".", turn{}, ""))
}

func (t *translation) addPseudo(ctx context.Context) error {
	for _, d := range t.pseudo {
		if top, _, _ := strings.Cut(d.path, "/"); t.isOld(top) {
			return d.pos.Errorf("%q is in the image that is appended to, and a definition cannot change it or add to it", top)
		}
		if err := t.addParents(d); err != nil {
			return err
		}
		if err := t.addDefinition(ctx, d); err != nil {
			return err
		}
	}
	return nil
}

// addParents checks that d has a directory to be in, or makes it as -pd says.
func (t *translation) addParents(d *definition) error {
	for dir := path.Dir(d.path); dir != "."; dir = path.Dir(dir) {
		n, defined := t.kept(dir), t.defined[dir]
		switch {
		case n != nil && n.Kind == tree.Dir, n == nil && defined != nil && defined.kind == 'd':
			return nil
		case n != nil || defined != nil:
			return d.pos.Errorf("%q cannot be made, since %q is not a directory", d.path, dir)
		case t.parent == nil:
			return d.pos.Errorf("%q is in %q, which is not in the image; define that too, or give -pd", d.path, dir)
		}
		t.defined[dir] = t.parent
		if err := t.add(t.entry(t.parent, dir, atPseudo, "true")); err != nil {
			return err
		}
	}
	return nil
}

func (t *translation) addDefinition(ctx context.Context, d *definition) error {
	exists := t.kept(d.path) != nil
	switch {
	case d.kind == 'x' && !exists && t.defined[d.path] == nil:
		return d.pos.Errorf("there is no %q to add an xattr to", d.path)
	case d.kind == 'x':
		return t.addXattr(d.pos, isPath(d.path), d.text)
	case d.path == "." && t.root.Implied:
	case d.path == ".":
		t.skip(d.pos.Errorf("the root stays as it is; -root-mode, -root-uid and -root-gid change it"))
	case d.kind == 'm' && !exists:
		t.skip(d.pos.Errorf("there is no %q to modify", d.path))
	case d.kind == 'm':
		attrs := []string{"stage", atPseudoModify.stage, "priority", atPseudoModify.priority, "when", isPath(d.path)}
		for pair := range slices.Chunk(d.attrs, 2) {
			if pair[1] != "" {
				attrs = append(attrs, "do", transform.JoinWords("set", pair[0], pair[1]))
			}
		}
		return t.add(lexer.New("rule", d.pos, attrs...))
	case exists && t.has("-exit-on-error"):
		return d.pos.Errorf("%q is there already; exclude it to replace it", d.path)
	case d.kind == 'L':
		return t.linkToPseudo(d)
	case d.kind == 'l' || d.kind == 'h':
		return d.pos.Wrap(t.linkToHost(ctx, d))
	default:
		return t.add(t.entry(d, d.path, atPseudo, "warn"))
	}
	return nil
}

// entry returns the line that makes what d describes at where.
func (t *translation) entry(d *definition, where string, at turn, ifMissing string) lexer.Action {
	line := lexer.New(pseudoTypes[d.kind].line, d.pos, slices.Concat(d.attrs, placed(where, at, ifMissing))...)
	if d.kind == 'r' {
		line.Payload = d.dump.payload
		line.Protect()
	}
	if line.Get("timestamp") == "" && t.env.Epoch != nil {
		line.Set("timestamp", tree.FormatTime(*t.env.Epoch))
	}
	return line
}

func placed(where string, at turn, ifMissing string) []string {
	return []string{"path", where, "stage", at.stage, "priority", at.priority, "if-missing", ifMissing}
}

func (t *translation) addHardlink(d *definition, target string) error {
	return t.add(lexer.New("hardlink", d.pos, append(placed(d.path, atPseudo, "warn"), "target", "/"+target)...))
}

func (t *translation) linkToPseudo(d *definition) error {
	target := t.defined[path.Clean("./"+d.text)]
	switch {
	case target == nil || target.kind == 'd' || target.kind == 'm':
		return d.pos.Errorf("%q is no pseudo file to link to", d.text)
	case t.has("-no-hardlinks") && pseudoTypes[target.kind].line != "":
		return t.add(t.entry(target, d.path, atPseudo, "warn"))
	}
	return t.addHardlink(d, target.path)
}

// linkToHost links to the entry that a file on the host became, or else adds it.
func (t *translation) linkToHost(ctx context.Context, d *definition) (err error) {
	source := d.text
	if d.kind == 'h' {
		if source, err = filepath.EvalSymlinks(source); err != nil {
			return err
		}
	}
	info, err := os.Lstat(source)
	if err != nil {
		return err
	}
	if info.IsDir() {
		return fmt.Errorf("%s is a directory, which cannot have a hard link", source)
	}
	id, linked := idOf(info), !t.has("-no-hardlinks")
	for _, n := range t.host.index()[id] {
		if linked && t.kept(n.Path()) == n {
			return t.addHardlink(d, n.Path())
		}
	}
	if first := t.linked[id]; first != "" && linked {
		return t.addHardlink(d, first)
	}
	top, err := scan.Entry(ctx, source, scan.Options{Prefix: "file"})
	if err != nil {
		return err
	}
	var found lexer.Action
	top.Child("file").Line(d.path, &found)
	line := lexer.New(found.Type, d.pos, placed("", atPseudo, "warn")...)
	for _, attr := range found.Attrs {
		line.Set(attr.Name, attr.Value)
	}
	t.linked[id] = d.path
	line.Payload = found.Payload
	line.Protect()
	return t.add(line)
}
