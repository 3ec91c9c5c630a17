package mksquashfs

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/payload"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// Rules never read the host, so links are followed here, before there are lines.

// A dereference is an action that follows the links that pass its tests.
type dereference struct {
	*rule.Rule
	keep bool // a link that cannot be followed stays
}

// follows reports whether every link is followed.
func (c *Call) follows() bool { return c.has("-dereference") || c.has("-deref") }

// stat describes a file on the host as the image will have it.
func (c *Call) stat(path string) (fs.FileInfo, error) {
	if c.follows() {
		return os.Stat(path)
	}
	return os.Lstat(path)
}

func (c *Call) followSource(source string) (string, error) {
	if !c.follows() {
		return source, nil
	}
	if info, err := os.Lstat(source); err != nil || info.Mode().Type() != fs.ModeSymlink {
		return source, nil //nolint:nilerr // the scan reports it
	}
	target, _, err := readLink(source)
	if err != nil {
		return "", fmt.Errorf("cannot follow the link %s: %w", source, err)
	}
	return target, nil
}

// readLink returns what a link on the host leads to in the end.
func readLink(link string) (target string, info fs.FileInfo, err error) {
	info, err = os.Stat(link)
	if err == nil {
		target, err = filepath.EvalSymlinks(link)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return target, info, err
}

// followAll is the step for -dereference and -deref.
func (t *translation) followAll(ctx context.Context) error {
	name, arg := t.last("-dereference", "-deref")
	if name == "" {
		return nil
	}
	return t.followBelow(ctx, t.root, arg.value == "keep")
}

func (t *translation) followBelow(ctx context.Context, top *tree.Node, keep bool) error {
	for n := range top.All() {
		if n.Kind != tree.Symlink {
			continue
		}
		if err := t.follow(ctx, n, keep); err != nil {
			return err
		}
	}
	return nil
}

// follow replaces a link with what it leads to, and so all links below that.
func (t *translation) follow(ctx context.Context, link *tree.Node, keep bool) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	source := t.host.path(link)
	target, info, err := readLink(source)
	if err == nil && info.IsDir() && t.isAbove(link, idOf(info)) {
		err = errors.New("it leads to a directory that holds it")
	}
	if err != nil && keep {
		t.env.Warn(fmt.Sprintf("the link %s stays a link: %v", source, err))
		return nil
	}
	if err != nil {
		t.env.Warn(fmt.Sprintf("the link %s is left out: %v", source, err))
		link.Remove()
		return nil
	}

	elsewhere := false
	if t.staysOnDevice() {
		dir, ok := t.host.id(link.Parent())
		elsewhere = ok && dir.device != idOf(info).device
	}
	output, _ := os.Stat(t.Output.Path)
	if elsewhere && !info.IsDir() || os.SameFile(info, output) {
		link.Remove()
		return nil
	}
	top, err := t.scanAt(ctx, origin{path: target}, link.Path(), elsewhere)
	if err != nil || top.Kind != tree.Dir {
		return err
	}
	return t.followBelow(ctx, top, keep)
}

// isAbove reports whether a directory of the host is one that holds n in the image.
func (t *translation) isAbove(n *tree.Node, dir fileID) bool {
	for above := n.Parent(); above != nil; above = above.Parent() {
		if id, ok := t.host.id(above); ok && id == dir {
			return true
		}
	}
	return false
}

// followChosen is the step for the action dereference. As in mksquashfs, its tests
// see the tree after the excludes and before any link is followed, and no exclude
// applies to what it brings in.
func (t *translation) followChosen(ctx context.Context) error {
	if len(t.dereferences) == 0 || t.follows() {
		return nil
	}
	runner := t.newRunner(ctx)
	dropped, err := t.runExcludes(ctx, runner)
	if err != nil {
		return err
	}
	keeps, err := t.chooseLinks(ctx, runner)
	if err != nil {
		return err
	}
	if err := t.excludeOnly(dropped); err != nil {
		return err
	}
	for n := range t.root.All() {
		keep, chosen := keeps[n]
		if !chosen {
			continue
		}
		if err := t.follow(ctx, n, keep); err != nil {
			return err
		}
	}
	return nil
}

func (t *translation) newRunner(ctx context.Context) *rule.Runner {
	store := &payload.Store{Live: true} // which holds nothing open for files on the host
	whole := tree.New(func(in *tree.Inode) (*tree.Content, error) { return store.Locate(ctx, in) })
	whole.Root = t.root
	whole.UseHostNames()
	_ = whole.LoadNames() // a name that is then missing is reported
	return &rule.Runner{Tree: whole, AllowExec: true, BlockSize: t.blockSize(), Print: t.env.Print, Warn: t.env.Warn}
}

// A drop is an entry that an exclude has taken out of dir.
type drop struct {
	node, dir *tree.Node
	by        lexer.Position
}

func (t *translation) runExcludes(ctx context.Context, runner *rule.Runner) (dropped []drop, err error) {
	excludes := slices.DeleteFunc(slices.Clone(t.rules), func(r *rule.Rule) bool { return r.Turn.Name() != atExclude.stage })
	runner.Trace = func(c rule.Change) { dropped = append(dropped, drop{c.Node, c.Node.Parent(), c.Rule.Pos}) }
	err = runner.Run(ctx, excludes)
	return dropped, err
}

// chooseLinks returns the links to follow. The first action that one passes says
// whether it is kept if it is broken.
func (t *translation) chooseLinks(ctx context.Context, runner *rule.Runner) (keeps map[*tree.Node]bool, err error) {
	var rules []*rule.Rule
	for _, d := range t.dereferences {
		rules = append(rules, d.Rule)
	}
	keeps = map[*tree.Node]bool{}
	runner.Trace = func(c rule.Change) {
		if _, chosen := keeps[c.Node]; !chosen {
			keeps[c.Node] = t.dereferences[slices.Index(rules, c.Rule)].keep
		}
	}
	runner.Follow = func(link *tree.Node) *tree.Inode { return t.describeTarget(ctx, link) }
	err = runner.Run(ctx, rules)
	return keeps, err
}

// describeTarget returns what a link leads to on the host, or nil.
func (t *translation) describeTarget(ctx context.Context, link *tree.Node) *tree.Inode {
	target, _, err := readLink(t.host.path(link))
	if err != nil {
		return nil
	}
	n, err := infile.ReadHost(ctx, target, infile.HostOptions{Stat: true, Shallow: func(string) bool { return true }})
	if err == nil && n.Kind == tree.File {
		n.Content, err = infile.HostContent(target)
	}
	if err != nil {
		return nil
	}
	return n.Inode
}

// excludeOnly replaces the excludes, but for -max-depth, with a rule for each entry
// that they dropped. The entries go back into the tree, so that the lines still
// tell the action empty which directories an exclude has emptied.
func (t *translation) excludeOnly(dropped []drop) error {
	const stays = "-max-depth"
	t.excluded = nil
	t.rules = slices.DeleteFunc(t.rules, func(r *rule.Rule) bool { return r.Turn.Name() == atExclude.stage && r.Pos.File != stays })
	t.lines = slices.DeleteFunc(t.lines, func(a lexer.Action) bool { return a.Get("stage") == atExclude.stage && a.Pos.File != stays })
	for _, d := range dropped {
		d.dir.Adopt(d.node.Name(), d.node)
		if d.by.File == stays {
			continue
		}
		if err := t.addRule(d.by, atExclude, isPath(d.node.Path()), "drop"); err != nil {
			return err
		}
	}
	return nil
}
