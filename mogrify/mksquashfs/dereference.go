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

// Rules never read the host, so the code in this file follows symbolic links before the tree is passed on.

// A dereference is an action that follows the links that pass its tests.
type dereference struct {
	*rule.Rule
	keep bool // whether a link that cannot be followed stays in the image
}

// followsAllLinks reports whether -dereference or -deref is given.
func (c *Call) followsAllLinks() bool { return c.has("-dereference") || c.has("-deref") }

// stat describes a file on the host. It follows a link if the scan would.
func (c *Call) stat(path string) (fs.FileInfo, error) {
	if c.followsAllLinks() {
		return os.Stat(path)
	}
	return os.Lstat(path)
}

// followSource returns the target of a source that is a link to be followed, or else the source.
func (c *Call) followSource(source string) (string, error) {
	if !c.followsAllLinks() {
		return source, nil
	}
	if info, err := os.Lstat(source); err != nil || info.Mode().Type() != fs.ModeSymlink {
		return source, nil //nolint:nilerr // The scan reports the error.
	}
	target, _, err := resolveLink(source)
	if err != nil {
		return "", fmt.Errorf("cannot follow the link %s: %w", source, err)
	}
	return target, nil
}

// resolveLink returns the final target of a symbolic link on the host.
func resolveLink(link string) (target string, info fs.FileInfo, err error) {
	info, err = os.Stat(link)
	if err == nil {
		target, err = filepath.EvalSymlinks(link)
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return target, info, err
}

// followAllLinks implements -dereference and -deref.
func (t *translation) followAllLinks(ctx context.Context) error {
	name, arg := t.last("-dereference", "-deref")
	if name == "" {
		return nil
	}
	return t.followBelow(ctx, t.root, arg.value == "keep")
}

// followBelow follows every link below top.
func (t *translation) followBelow(ctx context.Context, top *tree.Node, keepBroken bool) error {
	for n := range top.All() {
		if n.Kind != tree.Symlink {
			continue
		}
		if err := t.follow(ctx, n, keepBroken); err != nil {
			return err
		}
	}
	return nil
}

// follow replaces a link with its target, and then follows all links below the target. A link
// that is broken or forms a loop is removed, unless keepBroken is set.
func (t *translation) follow(ctx context.Context, link *tree.Node, keepBroken bool) error {
	if err := context.Cause(ctx); err != nil {
		return err
	}
	source := t.host.path(link)
	target, info, err := resolveLink(source)
	if err == nil && info.IsDir() && t.isAncestor(link, idOf(info)) {
		err = errors.New("it leads to a directory that holds it")
	}
	if err != nil && keepBroken {
		t.env.Warn(fmt.Sprintf("the link %s stays a link: %v", source, err))
		return nil
	}
	if err != nil {
		t.env.Warn(fmt.Sprintf("the link %s is left out: %v", source, err))
		link.Remove()
		return nil
	}

	onOtherDevice := false
	if t.staysOnDevice() {
		dir, ok := t.host.id(link.Parent())
		onOtherDevice = ok && dir.device != idOf(info).device
	}
	// If the output does not exist yet, this is nil, and SameFile is false.
	output, _ := os.Stat(t.Output.Path)
	// The output is left out, and so is a file on another device. A directory on another device
	// is added without its contents.
	if onOtherDevice && !info.IsDir() || os.SameFile(info, output) {
		link.Remove()
		return nil
	}
	// The target takes the place of the link.
	top, err := t.scanAt(ctx, origin{path: target}, link.Path(), onOtherDevice)
	if err != nil || top.Kind != tree.Dir {
		return err
	}
	return t.followBelow(ctx, top, keepBroken)
}

// isAncestor reports whether the host's directory dir is an ancestor of n in the image.
func (t *translation) isAncestor(n *tree.Node, dir fileID) bool {
	for above := n.Parent(); above != nil; above = above.Parent() {
		if id, ok := t.host.id(above); ok && id == dir {
			return true
		}
	}
	return false
}

// followChosenLinks implements the action dereference. As in mksquashfs, the action's tests see
// the tree after the excludes and before any link is followed, and no exclude applies to the
// entries that a followed link brings in.
//
// So the excludes run here, early, and then the tests choose the links. The excludes will run
// again with the other rules. So that they do not match the new entries, the excludes are first replaced
// by rules that name exactly the paths that were dropped.
func (t *translation) followChosenLinks(ctx context.Context) error {
	if len(t.dereferences) == 0 || t.followsAllLinks() {
		return nil
	}
	runner := t.newRunner(ctx)
	dropped, err := t.runExcludes(ctx, runner)
	if err != nil {
		return err
	}
	keepIfBroken, err := t.chooseLinks(ctx, runner)
	if err != nil {
		return err
	}
	if err := t.replaceExcludes(dropped); err != nil {
		return err
	}
	for n := range t.root.All() {
		keep, chosen := keepIfBroken[n]
		if !chosen {
			continue
		}
		if err := t.follow(ctx, n, keep); err != nil {
			return err
		}
	}
	return nil
}

// newRunner returns a runner for rules that must run during the scan.
func (t *translation) newRunner(ctx context.Context) *rule.Runner {
	store := &payload.Store{Live: true} // It needs no Close, since it keeps no file of the host open.
	whole := tree.New(func(in *tree.Inode) (*tree.Content, error) { return store.Locate(ctx, in) })
	whole.Root = t.root
	whole.UseHostNames()
	_ = whole.LoadNames() // If this fails, the lookup of a missing name reports an error.
	return &rule.Runner{
		Tree:      whole,
		AllowExec: true,
		BlockSize: t.blockSize(),
		Print:     t.env.Print,
		Warn:      t.env.Warn,
	}
}

// An excludedEntry is an entry that an exclude has taken out of dir.
type excludedEntry struct {
	node, dir *tree.Node
	by        lexer.Position // the exclude
}

// runExcludes runs the rules of the stage exclude, and returns the entries that they drop.
func (t *translation) runExcludes(ctx context.Context, runner *rule.Runner) (dropped []excludedEntry, err error) {
	excludes := slices.DeleteFunc(slices.Clone(t.rules), func(r *rule.Rule) bool {
		return r.Turn.Name() != atExclude.stage
	})
	runner.Trace = func(c rule.Change) {
		dropped = append(dropped, excludedEntry{c.Node, c.Node.Parent(), c.Rule.Pos})
	}
	err = runner.Run(ctx, excludes)
	return dropped, err
}

// chooseLinks returns the links to follow. The value for each link says whether the link is
// kept if it is broken, which the first action that matches the link decides.
func (t *translation) chooseLinks(ctx context.Context, runner *rule.Runner) (map[*tree.Node]bool, error) {
	var rules []*rule.Rule
	for _, d := range t.dereferences {
		rules = append(rules, d.Rule)
	}
	keepIfBroken := map[*tree.Node]bool{}
	runner.Trace = func(c rule.Change) {
		if _, chosen := keepIfBroken[c.Node]; !chosen {
			keepIfBroken[c.Node] = t.dereferences[slices.Index(rules, c.Rule)].keep
		}
	}
	runner.Follow = func(link *tree.Node) *tree.Inode { return t.describeTarget(ctx, link) }
	err := runner.Run(ctx, rules)
	return keepIfBroken, err
}

// describeTarget returns the inode of a link's target on the host, or nil if that cannot be read.
func (t *translation) describeTarget(ctx context.Context, link *tree.Node) *tree.Inode {
	target, _, err := resolveLink(t.host.path(link))
	if err != nil {
		return nil
	}
	// Only the target itself is read, and not the entries of a directory.
	n, err := infile.ReadHost(ctx, target, infile.HostOptions{Stat: true, Shallow: func(string) bool { return true }})
	if err == nil && n.Kind == tree.File {
		n.Content, err = infile.HostContent(target)
	}
	if err != nil {
		return nil
	}
	return n.Inode
}

// replaceExcludes replaces all excludes except -max-depth with one rule for each entry that
// they dropped. The entries go back into the tree, to be dropped again when the rules run.
// The action empty() needs that second drop, to tell which directories an exclude has emptied.
func (t *translation) replaceExcludes(dropped []excludedEntry) error {
	// A rule that comes from an option has the name of that option as the file name in its position.
	const maxDepth = "-max-depth"
	t.excludedIDs = nil
	t.rules = slices.DeleteFunc(t.rules, func(r *rule.Rule) bool {
		return r.Turn.Name() == atExclude.stage && r.Pos.File != maxDepth
	})
	t.lines = slices.DeleteFunc(t.lines, func(a lexer.Action) bool {
		return a.Get("stage") == atExclude.stage && a.Pos.File != maxDepth
	})
	for _, d := range dropped {
		d.dir.Adopt(d.node.Name(), d.node)
		if d.by.File == maxDepth {
			continue
		}
		if err := t.addRule(d.by, atExclude, pathTest(d.node.Path()), "drop"); err != nil {
			return err
		}
	}
	return nil
}
