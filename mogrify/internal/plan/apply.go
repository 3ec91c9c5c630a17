package plan

import (
	"context"

	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// Apply applies a batch of entries or of rules to the tree of r.
func Apply(ctx context.Context, r *rule.Runner, batch []Step) error {
	switch {
	case len(batch) == 0:
		return nil
	case batch[0].Rule == nil:
		return addEntries(r, batch)
	}
	return applyRules(ctx, r, batch)
}

func applyRules(ctx context.Context, r *rule.Runner, steps []Step) error {
	rules := make([]*rule.Rule, len(steps))
	for i, s := range steps {
		rules[i] = s.Rule
	}
	// Rules may use the names in the image's etc/passwd and etc/group. If those files cannot be
	// read, the error shows later: as an unknown name, or when the files are written.
	_ = r.Tree.LoadNames()
	return r.Run(ctx, rules)
}

// addEntries adds entry lines to the tree. A line with if-missing is skipped if its path exists, unless the
// existing entry is an implied directory: one that exists only to hold its children.
func addEntries(r *rule.Runner, steps []Step) error {
	b := tree.NewBuilder(r.Tree)
	for i := range steps {
		a := &steps[i].Line
		if ifMissing := a.Get("if-missing"); ifMissing != "" {
			// Without flags the lookup is like lstat, so a symbolic link counts even if it leads nowhere.
			if n, _ := r.Tree.Root.Lookup(a.Get("path"), 0); n != nil && !n.Implied {
				if ifMissing == "warn" {
					r.Warn(a.Origin().Errorf("%q is there already, and stays as it is", a.Get("path")).Error())
				}
				continue
			}
		}
		if err := b.Add(a); err != nil {
			return err
		}
	}
	return b.Finish()
}
