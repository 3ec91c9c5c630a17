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

// readPseudo parses the definitions of -pd, -p and -pf. The first definition of a path wins.
func (t *translation) readPseudo(ctx context.Context) error {
	t.defined = map[string]*definition{}
	t.firstPaths = map[fileID]string{}
	if arg := t.given["-pd"]; t.has("-pd") {
		t.defaultParent = &definition{pos: arg.pos}
		if err := t.defaultParent.parse(ctx, strings.TrimSpace(arg.value)); err != nil {
			return arg.errorf("%w", err)
		}
		if t.defaultParent.kind != 'd' {
			return arg.errorf("expected d MODE USER GROUP, or D TIME MODE USER GROUP")
		}
	}
	for _, arg := range t.uses("-p", "-pf") {
		statements, dumpFile, err := t.pseudoStatements(arg)
		if err != nil {
			return err
		}
		for _, s := range statements {
			d, err := parseDefinition(ctx, s.Text, s.Pos(), dumpFile)
			if err != nil {
				return err
			}
			// An xattr (the type x) adds to an entry, so it conflicts with no other definition.
			if earlier := t.defined[d.path]; earlier != nil && d.kind != 'x' {
				t.reportSkipped(d.pos.Errorf("%q is defined at %s already, and stays so", d.path, earlier.pos))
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

// pseudoStatements returns the definitions of one use of -p or -pf, still as text. The [dump] is
// nil unless the definitions come from a pseudo file that also holds the contents of files.
func (t *translation) pseudoStatements(arg argument) ([]statement.Statement, *dump, error) {
	if arg.name() == "-p" {
		return []statement.Statement{statement.New(arg.value, arg.pos)}, nil, nil
	}
	return t.readPseudoFile(arg.value)
}

// pseudoRoot creates the root of an image that has no source, from the definition of "/" or else from -pd.
func (t *translation) pseudoRoot() error {
	d := cmp.Or(t.defined["."], t.defaultParent)
	if d == nil || d.kind != 'd' {
		return errors.New(`the source - needs -tar, -cpiostyle, or a pseudo definition of "/"`)
	}
	t.root = tree.NewRoot()
	return t.add(t.entryLine(d, ".", timing{}, "")) // The root needs neither a stage nor if-missing.
}

// addPseudo adds the lines for all definitions.
func (t *translation) addPseudo(ctx context.Context) error {
	for _, d := range t.pseudo {
		if top, _, _ := strings.Cut(d.path, "/"); t.inOldRoot(top) {
			return d.pos.Errorf("%q is in the image that is appended to, "+
				"and a definition cannot change it or add to it", top)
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

// addParents checks that the parent directories of d exist, and creates missing ones as -pd says.
func (t *translation) addParents(d *definition) error {
	for dir := path.Dir(d.path); dir != "."; dir = path.Dir(dir) {
		n, defined := t.findKept(dir), t.defined[dir]
		switch {
		case n != nil && n.Kind == tree.Dir, n == nil && defined != nil && defined.kind == 'd':
			return nil
		case n != nil || defined != nil:
			return d.pos.Errorf("%q cannot be made, since %q is not a directory", d.path, dir)
		case t.defaultParent == nil:
			return d.pos.Errorf("%q is in %q, which is not in the image; define that too, or give -pd", d.path, dir)
		}
		t.defined[dir] = t.defaultParent
		if err := t.add(t.entryLine(t.defaultParent, dir, atPseudo, "true")); err != nil {
			return err
		}
	}
	return nil
}

// addDefinition adds the line for d. The type x adds an xattr, m modifies an entry, and l, h and L
// make hard links. Every other type creates an entry.
func (t *translation) addDefinition(ctx context.Context, d *definition) error {
	exists := t.findKept(d.path) != nil
	switch {
	case d.kind == 'x' && !exists && t.defined[d.path] == nil:
		return d.pos.Errorf("there is no %q to add an xattr to", d.path)
	case d.kind == 'x':
		return t.addXattr(d.pos, pathTest(d.path), d.text)
	case d.path == "." && t.root.Implied:
		// The root is implied only if the image has no source. Then pseudoRoot has already added the root's line.
	case d.path == ".":
		t.reportSkipped(d.pos.Errorf("the root stays as it is; -root-mode, -root-uid and -root-gid change it"))
	case d.kind == 'm' && !exists:
		t.reportSkipped(d.pos.Errorf("there is no %q to modify", d.path))
	case d.kind == 'm':
		attrs := []string{"stage", atPseudoModify.stage, "priority", atPseudoModify.priority, "when", pathTest(d.path)}
		for pair := range slices.Chunk(d.attrs, 2) {
			if pair[1] != "" {
				attrs = append(attrs, "do", transform.JoinWords("set", pair[0], pair[1]))
			}
		}
		return t.add(lexer.New("rule", d.pos, attrs...))
	case exists && t.has("-exit-on-error"):
		return d.pos.Errorf("%q is there already; exclude it to replace it", d.path)
	case d.kind == 'L':
		return t.linkToPseudo(ctx, d)
	case d.kind == 'l' || d.kind == 'h':
		return d.pos.Wrap(t.linkToHost(ctx, d))
	default:
		return t.add(t.entryLine(d, d.path, atPseudo, "warn"))
	}
	return nil
}

// entryLine returns the line that creates the entry of d at imagePath. [placementAttrs] explains the
// last two arguments.
func (t *translation) entryLine(d *definition, imagePath string, at timing, ifMissing string) lexer.Action {
	attrs := slices.Concat(d.attrs, placementAttrs(imagePath, at, ifMissing))
	line := lexer.New(pseudoTypes[d.kind].lineType, d.pos, attrs...)
	if d.kind == 'r' {
		line.Payload = d.dump.payload
		line.Protect()
	}
	if line.Get("timestamp") == "" && t.env.Epoch != nil {
		line.Set("timestamp", tree.FormatTime(*t.env.Epoch))
	}
	return line
}

// placementAttrs returns the attributes that say where and when a line adds its entry. If the path
// exists by then, an ifMissing of "true" skips the line, and "warn" skips it with a warning. [lexer.New]
// leaves out the attributes whose values are "".
func placementAttrs(imagePath string, at timing, ifMissing string) []string {
	return []string{"path", imagePath, "stage", at.stage, "priority", at.priority, "if-missing", ifMissing}
}

// addHardlink adds a line that makes the path of d a hard link to target, which is a path in the image.
func (t *translation) addHardlink(d *definition, target string) error {
	attrs := append(placementAttrs(d.path, atPseudo, "warn"), "target", "/"+target)
	return t.add(lexer.New("hardlink", d.pos, attrs...))
}

// linkToPseudo implements the type L, a hard link to the entry of another definition.
func (t *translation) linkToPseudo(ctx context.Context, d *definition) error {
	targetPath, err := t.finalTarget(d)
	if err != nil {
		return err
	}
	target := *t.defined[targetPath]
	if !t.has("-no-hardlinks") && t.findKept(target.path) == nil {
		return t.addHardlink(d, target.path)
	}
	// Hard links are not wanted, or a scanned file has the target's path. So the target's definition is
	// repeated at the path of d, and later links to the same target lead there.
	target.path = d.path
	t.defined[targetPath] = &target
	return t.addDefinition(ctx, &target)
}

// finalTarget follows a chain of definitions of the type L, and returns the key in t.defined at which it ends.
func (t *translation) finalTarget(link *definition) (string, error) {
	d := link
	for range len(t.defined) { // Only a loop could be longer.
		targetPath := path.Clean("./" + d.text)
		target := t.defined[targetPath]
		if target == nil || target.kind == 'd' || target.kind == 'm' {
			return "", d.pos.Errorf("%q is not a pseudo file that can be linked to", d.text)
		}
		if target.kind != 'L' {
			return targetPath, nil
		}
		d = target
	}
	return "", link.pos.Errorf("%q: the hard link leads back to itself", link.path)
}

// linkToHost implements the types l and h, a hard link to a file on the host. If that file is
// not in the image yet, linkToHost adds it. Only the type h follows a symbolic link.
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
	id := idOf(info)
	hardlinks := !t.has("-no-hardlinks")
	for _, n := range t.host.nodesByID()[id] {
		if hardlinks && t.findKept(n.Path()) == n {
			return t.addHardlink(d, n.Path())
		}
	}
	if first := t.firstPaths[id]; first != "" && hardlinks {
		return t.addHardlink(d, first)
	}
	// scan.Entry needs a Prefix to name anything but a directory. "file" is a placeholder, which d.path replaces below.
	top, err := scan.Entry(ctx, source, scan.Options{Prefix: "file"})
	if err != nil {
		return err
	}
	var found lexer.Action
	top.Child("file").Line(d.path, &found)
	line := lexer.New(found.Type, d.pos, placementAttrs("", atPseudo, "warn")...) // The loop below sets the path.
	for _, attr := range found.Attrs {
		line.Set(attr.Name, attr.Value)
	}
	if t.findKept(d.path) == nil { // If a scanned file has the path, later links must not lead to that file.
		t.firstPaths[id] = d.path
	}
	line.Payload = found.Payload
	line.Protect()
	return t.add(line)
}
