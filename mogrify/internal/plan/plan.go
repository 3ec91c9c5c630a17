// Package plan puts the lines that have a stage in the order in which they take effect, and
// applies the entries and rules among them to a tree.
//
// Start reading at [NewStep], which turns a line into a [Step]. [Sort] orders the steps,
// [Batches] groups them, and [Apply] applies a batch of entries or rules. The batches that run
// programs are left to package provision.
package plan

import (
	"fmt"
	"slices"

	"mogrify/lexer"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// A Step is a line together with its turn, which is its stage and its priority in that stage.
type Step struct {
	Turn rule.Turn
	Line lexer.Action
	Rule *rule.Rule // the parsed rule; nil unless Line is a rule line
}

// Turn returns the turn of the lines that have the given stage and no priority. The stage must be a known
// one, since the error for any other is dropped.
func Turn(stage string) rule.Turn {
	turn, _ := rule.ParseTurn(stage, "")
	return turn
}

// NewStep checks a line, and returns a step that has a copy of the line.
func NewStep(a *lexer.Action) (s Step, err error) {
	s.Line = a.Clone()
	if a.Type == "rule" {
		// A rule is not checked for macros, since its exec() may hold a shell's $( ).
		s.Rule, err = rule.Parse(a)
		if err == nil {
			s.Turn = s.Rule.Turn
		}
		return s, err
	}
	if err := tree.CheckMacros(a); err != nil {
		return s, a.Origin().Wrap(err)
	}
	stage, priority := a.Get("stage"), a.Get("priority")
	if stage == "" {
		stage = defaultStage(a.Type)
		priority = "" // A priority counts only together with a stage.
	}
	s.Turn, err = rule.ParseTurn(stage, priority)
	if err == nil && s.Provisions() && !s.InRoot() {
		err = fmt.Errorf("a %s line cannot come after the stage post", a.Type)
	}
	return s, a.Origin().Wrap(err)
}

// defaultStage returns the stage of a line that names none.
func defaultStage(lineType string) string {
	switch lineType {
	case "bootstrap":
		return "bootstrap"
	case "package":
		return "packages"
	}
	return "files"
}

// Provisions reports whether the step runs a program, and so needs a real root directory.
func (s *Step) Provisions() bool { return s.Rule == nil && !tree.IsEntry(&s.Line) }

// InRoot reports whether the step's stage is the stage "post" or an earlier one. Only those stages can run
// programs in a real root directory.
func (s *Step) InRoot() bool { return s.Turn.Stage <= Turn("post").Stage }

// UnusedWarning returns the warning for a rule that has matched nothing.
func (s *Step) UnusedWarning() string {
	return s.Rule.Pos.String() + ": this rule matched nothing: " + lexer.Shorten(s.Rule.Text)
}

// Sort orders steps by their turns. Steps with the same turn keep their order.
func Sort(steps []Step) {
	slices.SortStableFunc(steps, func(a, b Step) int { return a.Turn.Compare(b.Turn) })
}

// LeadingRun returns the number of steps at the start of the slice that are like the first step. It stops at the
// first step for which alike returns false. The first step always counts, so the slice must not be empty.
func LeadingRun(steps []Step, alike func(first, other *Step) bool) int {
	count := 1
	for count < len(steps) && alike(&steps[0], &steps[count]) {
		count++
	}
	return count
}

// Batches divides sorted steps into batches, each of which is applied as a whole. The steps of
// a batch have one stage, and are either all entries or all of one line type.
func Batches(steps []Step) (batches [][]Step) {
	for len(steps) > 0 {
		count := LeadingRun(steps, inSameBatch)
		batches = append(batches, steps[:count])
		steps = steps[count:]
	}
	return batches
}

func inSameBatch(a, b *Step) bool {
	if a.Turn.Stage != b.Turn.Stage {
		return false
	}
	return a.Line.Type == b.Line.Type || tree.IsEntry(&a.Line) && tree.IsEntry(&b.Line)
}
