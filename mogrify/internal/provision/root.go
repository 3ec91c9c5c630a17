package provision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"

	"mogrify/emit"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/scan"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// The functions here read and change the root as a tree, so that a link in it
// never leads to the host. Nothing is mounted in the root while they run.

func (w *worker) scan(ctx context.Context) (*tree.Tree, error) {
	t := tree.New(func(in *tree.Inode) (*tree.Content, error) {
		if strings.HasPrefix(in.Source, w.root+"/") { // the root's own, which is under no -d
			return tree.HostContent(in.Source)
		}
		return w.store.Locate(ctx, in)
	})
	var err error
	t.Root, err = scan.Read(ctx, w.root, scan.Options{OneFileSystem: true})
	return t, errors.Join(err, w.declare(t))
}

// change lets edit change the tree of the root, and writes the changes back.
func (w *worker) change(ctx context.Context, edit func(*tree.Tree) error) error {
	before, err := w.scan(ctx)
	if err != nil {
		return err
	}
	after, err := w.scan(ctx)
	if err == nil {
		err = edit(after)
	}
	if err == nil {
		err = after.LocateAll(ctx)
	}
	if err != nil {
		return err
	}
	return emit.Update(ctx, w.root, before.Root, after.Root, w.warn)
}

// edit applies entries and rules.
func (w *worker) edit(ctx context.Context, steps []plan.Step) error {
	return w.change(ctx, func(t *tree.Tree) error {
		say := func(text string) { _, _ = fmt.Fprintln(w.parent, text) }
		runner := &rule.Runner{Tree: t, AllowExec: true, BlockSize: w.BlockSize, Print: say, Warn: w.warn}
		if w.Trace {
			runner.Trace = w.parent.changed
		}
		return plan.Apply(ctx, runner, w.fitDirs(t.Root, steps))
	})
}

// fitDirs fits dir lines to the directories that root has. One without an owner
// or a group keeps those that it finds. One that is to go where a link to a
// directory is, as lib is in Debian, would break the root, and is left out.
func (w *worker) fitDirs(root *tree.Node, steps []plan.Step) (fitted []plan.Step) {
	for _, s := range steps {
		path := s.Line.Get("path")
		if dir, _ := root.Lookup(path+"/.", 0); s.Line.Type == "dir" && dir != nil {
			if link, _ := root.Lookup(path, 0); link != dir {
				continue
			}
			// The builder resets the mode too, which surprises those who add to /root.
			if mode := s.Line.Get("mode"); s.Line.Get("owner") == "" && mode == "0755" && dir.Mode != 0o755 {
				w.warn(fmt.Sprintf("/%s goes from mode %04o to 0755, as a folder of file.include does; file.include.stat can set it back", path, dir.Mode))
			}
			s.Line = s.Line.Clone()
			s.Line.Set("owner", cmp.Or(s.Line.Get("owner"), fmt.Sprint(dir.UID)))
			s.Line.Set("group", cmp.Or(s.Line.Get("group"), fmt.Sprint(dir.GID)))
		}
		fitted = append(fitted, s)
	}
	return fitted
}

// export writes the root to a tar, after trim has had its way with the tree.
func (w *worker) export(ctx context.Context, path string, trim func(*tree.Tree) error) error {
	t, err := w.scan(ctx)
	if err == nil {
		err = trim(t)
	}
	if err == nil {
		err = t.LocateAll(ctx)
	}
	if err != nil {
		return err
	}
	staged, err := emit.Stage(ctx, t.Root, emit.Output{Path: path, Type: "tar"}, emit.Options{Warn: w.warn})
	if err != nil {
		return err
	}
	return staged.Commit()
}

// records are logs and caches of Debian's tools that hold the clock or inode numbers.
var records = []string{
	"var/log/dpkg.log", "var/log/alternatives.log", "var/log/apt/history.log", "var/log/apt/term.log", "var/log/apt/eipp.log.xz",
	"var/cache/ldconfig/aux-cache", "var/cache/apt/pkgcache.bin", "var/cache/apt/srcpkgcache.bin",
}

// finish writes the root without what belongs to the build or to the host.
func (w *worker) finish(ctx context.Context) error {
	return w.export(ctx, w.Tar, func(t *tree.Tree) error {
		empty(t, "proc", "sys", "dev", "run", "tmp")
		for _, path := range records {
			if n, _ := t.Root.Lookup(path, 0); n != nil && n.Kind == tree.File {
				n.Remove()
			}
		}
		for n := range t.Root.All() {
			n.Time = min(n.Time, w.newest)
		}
		w.inheritLabels(t.Root)
		return nil
	})
}

// empty removes all that is in the named directories of the root.
func empty(t *tree.Tree, names ...string) {
	for _, name := range names {
		if dir := t.Root.Child(name); dir != nil {
			for _, n := range dir.Children() {
				n.Remove()
			}
		}
	}
}
