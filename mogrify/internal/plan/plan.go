// Package plan puts the lines that have a stage in their order, and applies the
// entries and rules among them to a tree.
package plan

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"mogrify/lexer"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// A Step is a line that takes effect in its turn.
type Step struct {
	Turn rule.Turn
	Line lexer.Action
	Rule *rule.Rule // if it is one
}

// Turn returns the turn of a stage's lines that have no priority.
func Turn(stage string) rule.Turn {
	turn, _ := rule.ParseTurn(stage, "")
	return turn
}

// NewStep checks a line, and keeps a copy of it.
func NewStep(a *lexer.Action) (s Step, err error) {
	s.Line = a.Clone()
	if err := tree.CheckMacros(a); err != nil && a.Type != "rule" { // whose exec() may hold a shell's $( )
		return s, a.Origin().Wrap(err)
	}
	if a.Type == "rule" {
		if s.Rule, err = rule.Parse(a); err == nil {
			s.Turn = s.Rule.Turn
		}
		return s, err
	}
	stage, priority := a.Get("stage"), a.Get("priority")
	if stage == "" {
		stage, priority = cmp.Or(map[string]string{"bootstrap": "bootstrap", "package": "packages"}[a.Type], "files"), ""
	}
	if s.Turn, err = rule.ParseTurn(stage, priority); err == nil && s.Provisions() && !s.InRoot() {
		err = fmt.Errorf("a %s line cannot come after the stage post", a.Type)
	}
	return s, a.Origin().Wrap(err)
}

// Provisions reports whether the step needs a real root directory.
func (s *Step) Provisions() bool { return s.Rule == nil && !tree.IsEntry(&s.Line) }

// InRoot reports whether the step's turn comes while there may be a real root.
func (s *Step) InRoot() bool { return s.Turn.Stage <= Turn("post").Stage }

// Unused returns the warning for a rule that has matched nothing.
func (s *Step) Unused() string {
	return s.Rule.Pos.String() + ": this rule matched nothing: " + lexer.Shorten(s.Rule.Text)
}

// Sort orders steps by their turns, and otherwise leaves them as they are.
func Sort(steps []Step) {
	slices.SortStableFunc(steps, func(a, b Step) int { return a.Turn.Compare(b.Turn) })
}

// Leading returns how many steps at the start are like the first.
func Leading(steps []Step, alike func(first, other *Step) bool) int {
	count := 1
	for count < len(steps) && alike(&steps[0], &steps[count]) {
		count++
	}
	return count
}

// Batches divides sorted steps into those that are taken together. The steps of a
// batch have one stage, and are all entries, or else all of one type.
func Batches(steps []Step) (batches [][]Step) {
	for len(steps) > 0 {
		count := Leading(steps, func(a, b *Step) bool {
			return a.Turn.Stage == b.Turn.Stage && (a.Line.Type == b.Line.Type || tree.IsEntry(&a.Line) && tree.IsEntry(&b.Line))
		})
		batches, steps = append(batches, steps[:count]), steps[count:]
	}
	return batches
}

// Apply applies a batch of entries or of rules.
func Apply(ctx context.Context, r *rule.Runner, batch []Step) error {
	switch {
	case len(batch) == 0:
		return nil
	case batch[0].Rule == nil:
		return join(r, batch)
	}
	return applyRules(ctx, r, batch)
}

func applyRules(ctx context.Context, r *rule.Runner, steps []Step) error {
	rules := make([]*rule.Rule, len(steps))
	for i, s := range steps {
		rules[i] = s.Rule
	}
	// If that fails, either a name is missed, or the payload is when it is written.
	_ = r.Tree.LoadNames()
	return r.Run(ctx, rules)
}

func join(r *rule.Runner, steps []Step) error {
	b := tree.NewBuilder(r.Tree)
	for i := range steps {
		a := &steps[i].Line
		if mode := a.Get("if-missing"); mode != "" {
			if n, _ := r.Tree.Root.Lookup(a.Get("path"), 0); n != nil && !n.Implied {
				if mode == "warn" {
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
