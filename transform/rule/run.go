package rule

import (
	"context"
	"errors"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/tree"
)

// A Runner applies rules to a tree.
//
// The work is divided into passes. A pass applies one rule or all the rules of a stage,
// depending on the stage's order, and consists of one or more walks over the tree.
// Entries are moved and added only at the end of a pass.
type Runner struct {
	Tree      *tree.Tree
	AllowExec bool                 // whether exec() tests may run programs
	BlockSize int                  // the block size for tailsize() tests
	Print     func(text string)    // receives the output of print operations, and log lines
	Warn      func(message string) // receives a message for each move that cannot be made
	Trace     func(Change)         // receives each change; may be nil

	// Follow, if set, resolves a symbolic link for stat(), even to a target outside the
	// tree. It returns nil if the link is broken. A file that it returns must have its
	// Content.
	Follow func(link *tree.Node) *tree.Inode

	ctx context.Context
	err error // the first error

	// These fields belong to the current pass.
	moves        []move
	emitted      []*lexer.Action
	inodeNumbers map[*tree.Inode]int64 // nil until countInodes has run

	// These fields belong to the current walk.
	index         ruleIndex
	cumulative    bool                      // whether any rule of the walk builds on an attribute's old value
	hardLinks     map[*tree.Inode]*hardLink // the hard links that the walk has visited
	hardLinkOrder []*hardLink               // the same hard links, in the order of their first visit

	// These fields belong to the current entry.
	rule     *Rule            // the rule being applied
	log      *strings.Builder // the log of the test being evaluated; nil unless the rule logs
	dropped  bool
	includes pendingIncludes // the xattrs-include operations that have not taken effect yet

	// lastDescription caches the latest output of file(1).
	lastDescription struct {
		content *tree.Content
		text    string
	}
}

// A Change is what a rule did to an entry.
type Change struct {
	Rule          *Rule
	Node          *tree.Node
	Before, After *lexer.Action // After is nil if the entry was dropped.
}

// Run applies rules to the tree. The rules must all belong to one stage, and be sorted by [Turn].
func (r *Runner) Run(ctx context.Context, rules []*Rule) error {
	r.ctx = ctx
	for len(rules) > 0 {
		count := len(rules)
		if stages[rules[0].Turn.Stage].order == ruleByRule {
			count = 1
		}
		if err := r.runPass(rules[:count]); err != nil {
			return err
		}
		rules = rules[count:]
	}
	return nil
}

// runPass prepares the rules, walks the tree with them, and then makes the moves and adds
// the entries that the rules asked for.
func (r *Runner) runPass(rules []*Rule) error {
	r.inodeNumbers = nil
	for _, rule := range rules {
		for _, prepare := range rule.prepare {
			if err := prepare(r); err != nil {
				return rule.Pos.Wrap(err)
			}
		}
	}
	st := stages[rules[0].Turn.Stage]
	groups := [][]*Rule{rules}
	if st.order == topDownInGroups {
		groups = splitIntoWalks(rules)
	}
	for _, group := range groups {
		if err := r.walk(st, group); err != nil {
			return err
		}
	}
	r.makeMoves()
	return r.addEmitted()
}

// walk applies the rules to every entry, in the order of the stage.
func (r *Runner) walk(st stage, rules []*Rule) error {
	r.index = newRuleIndex(rules)
	r.cumulative = slices.ContainsFunc(rules, func(rule *Rule) bool { return rule.cumulative })
	if r.cumulative {
		r.Tree.Root.CountLinks()
	}
	if st.order == bottomUp {
		r.applyBottomUp()
	} else {
		root := r.newSubject(r.Tree.Root)
		if st.testsRoot {
			r.apply(root)
		}
		r.applyTopDown(root)
	}
	r.finishHardLinks()
	return r.err
}

// apply applies the rules of the current walk to one entry, and sets r.dropped. It skips
// a sealed entry, which is an existing entry of an image that is being appended to.
func (r *Runner) apply(s *subject) {
	r.dropped = false
	if s.node.Sealed {
		return
	}
	link := r.visitHardLink(s)
	if link != nil {
		r.includes = link.includes
	}
	for _, rule := range r.index.rulesFor(s.node.Name()) {
		r.rule = rule
		if r.passesTests(s) && r.err == nil {
			r.perform(s, link)
		}
		if r.err != nil {
			_, exits := errors.AsType[*transform.Exit](r.err)
			// An exit operation and a cancellation are passed on as they are, without a position.
			if !exits && r.ctx.Err() == nil {
				r.err = r.rule.Pos.Errorf("at %q: %w", s.node.Path(), r.err)
			}
			return
		}
		if r.dropped {
			break
		}
	}
	if link != nil {
		link.includes = r.includes
		r.includes = pendingIncludes{}
	}
	r.applyIncludes(s)
}

// perform runs the operations of the current rule on s. The parameter link is nil unless
// the inode has several names.
func (r *Runner) perform(s *subject, link *hardLink) {
	r.rule.Used = true
	if r.cumulative && link != nil {
		s = link.subjectFor(s, r.rule)
	}
	r.trace(s, func() {
		for _, op := range r.rule.do {
			if !r.dropped && r.err == nil {
				r.fail(op(s))
			}
		}
	}, r.rule)
}

// passesTests reports whether s passes all the tests of the current rule. Only the last
// test is logged, and only for entries that pass the tests before it.
func (r *Runner) passesTests(s *subject) bool {
	when := r.rule.when
	for _, guard := range when[:len(when)-1] {
		if !guard.eval(s) {
			return false
		}
	}
	if r.rule.log == "" {
		return when[len(when)-1].eval(s)
	}
	r.log = new(strings.Builder)
	passed := when[len(when)-1].eval(s)
	if r.rule.log == "all" || passed == (r.rule.log == "true") {
		r.Print(s.absolutePath() + "=" + r.rule.label + "@" + r.log.String())
	}
	r.log = nil
	return passed
}

// trace calls the function change, and reports its effect on s to r.Trace once for each of the rules.
func (r *Runner) trace(s *subject, change func(), rules ...*Rule) {
	if r.Trace == nil {
		change()
		return
	}
	c := Change{Node: s.node, Before: new(lexer.Action)}
	s.Line(s.node.Path(), c.Before)
	change()
	if !r.dropped {
		c.After = new(lexer.Action)
		s.Line(s.node.Path(), c.After)
	}
	for _, rule := range rules {
		c.Rule = rule
		r.Trace(c)
	}
}

// drop marks the current entry as dropped, unless it is the root, which every image
// needs.
func (r *Runner) drop(s *subject) { r.dropped = s.depth > 0 }

// addEmitted adds the lines from the emit operations of this pass to the tree.
func (r *Runner) addEmitted() error {
	if r.emitted == nil {
		return nil
	}
	b := tree.NewBuilder(r.Tree)
	for _, a := range r.emitted {
		if !tree.IsEntry(a) {
			return a.Pos.Errorf("a rule can emit only entries, not %s", a.Type)
		}
		if err := b.Add(a); err != nil {
			return err
		}
	}
	r.emitted = nil
	return b.Finish()
}

// fail records err unless an earlier error is recorded. A nil error has no effect.
func (r *Runner) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// checkMatch takes the results of a pattern match. It records the error, if any, and
// returns whether the pattern matched.
func (r *Runner) checkMatch(matched bool, err error) bool {
	r.fail(err)
	return matched
}
