package rule

import (
	"fmt"
	"slices"
	"strconv"

	"mogrify/lexer"
)

// A stage describes how the rules with one value of stage= are applied to the tree.
type stage struct {
	name  string
	order order
	// testsRoot is set if the rules apply to the root directory too.
	testsRoot bool
	// partialTree is set if the rules may run before the tree is complete, so that their
	// tests cannot look at other entries.
	partialTree bool
	// chmodPerName makes chmod change a hard-linked inode once for each name that passes
	// the tests, as muddle and the actions of mksquashfs do.
	chmodPerName bool
}

// An order says in what sequence the rules of a stage and the entries are combined.
type order int

const (
	// ruleByRule applies each rule to the whole tree before the next rule starts.
	ruleByRule order = iota
	// topDown applies all rules to each entry in turn, to a directory before its children.
	topDown
	// topDownInGroups is like topDown, but walks the tree once for each group of rules that
	// [splitIntoWalks] returns.
	topDownInGroups
	// bottomUp applies all rules to each entry in turn, in the order of [Runner.rounds].
	bottomUp
)

// stages lists the stages in the order in which they run.
var stages = []stage{
	{name: "bootstrap", testsRoot: true},
	{name: "early", testsRoot: true},
	{name: "packages", testsRoot: true},
	{name: "files", testsRoot: true},
	{name: "stat", testsRoot: true},
	{name: "config", testsRoot: true},
	{name: "late", testsRoot: true},
	{name: "remove", testsRoot: true},
	{name: "post", testsRoot: true},
	{name: "instruct", testsRoot: true, chmodPerName: true},
	{name: "exclude", order: topDown, partialTree: true},
	{name: "modify", order: topDownInGroups, testsRoot: true, chmodPerName: true},
	{name: "move", order: topDown},
	{name: "prune", order: bottomUp},
	{name: "empty", order: bottomUp},
	{name: "xattrs", order: topDownInGroups, testsRoot: true},
}

// A Turn says when a line takes effect: in which stage, and at which priority within the
// stage. Lines with equal turns keep their order.
type Turn struct{ Stage, Priority int }

// Compare orders turns from the first to the last.
func (t Turn) Compare(other Turn) int {
	return slices.Compare([]int{t.Stage, t.Priority}, []int{other.Stage, other.Priority})
}

// Name returns the name of the turn's stage.
func (t Turn) Name() string { return stages[t.Stage].name }

// ParseTurn reads the values of stage= and priority=. The priority may be empty.
func ParseTurn(name, priority string) (t Turn, err error) {
	t.Stage = slices.IndexFunc(stages, func(s stage) bool { return s.name == name })
	if t.Stage < 0 {
		var names []string
		for _, s := range stages {
			names = append(names, s.name)
		}
		return t, fmt.Errorf("unknown stage %q%s", lexer.Shorten(name), lexer.Suggest(name, names))
	}
	if priority != "" {
		t.Priority, err = strconv.Atoi(priority)
		if err != nil {
			return t, fmt.Errorf("the priority %q is not a whole number", lexer.Shorten(priority))
		}
	}
	return t, nil
}
