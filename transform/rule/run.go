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
type Runner struct {
	Tree      *tree.Tree
	AllowExec bool
	BlockSize int                  // for tailsize
	Print     func(text string)    // takes print operations and log lines
	Warn      func(message string) // takes moves that cannot be made
	Trace     func(Change)         // may be nil

	// Follow, if set, gives stat() what a link leads to outside the tree, or nil.
	// A file must have its Content.
	Follow func(link *tree.Node) *tree.Inode

	ctx       context.Context
	index     index            // of the rules of this walk
	once      bool             // a rule of this walk accumulates, so each changes an inode only once
	rule      *Rule            // the one being applied
	log       *strings.Builder // of the test at hand, if its rule logs
	err       error
	dropped   bool                      // the entry at hand
	included  inclusion                 // of the entry at hand
	links     map[*tree.Inode]*hardLink // the hard links that this walk has met
	linkOrder []*hardLink
	moves     []move
	emitted   []*lexer.Action
	numbers   map[*tree.Inode]int64
	described struct {
		inode *tree.Inode
		text  string
	}
}

// A Change is what a rule did to an entry.
type Change struct {
	Rule          *Rule
	Node          *tree.Node
	Before, After *lexer.Action // After is nil if it was dropped
}

// Run applies rules, which are all of one stage and in their order.
func (r *Runner) Run(ctx context.Context, rules []*Rule) error {
	r.ctx = ctx
	for len(rules) > 0 {
		count := len(rules)
		if stages[rules[0].Turn.Stage].order == ruleByRule {
			count = 1
		}
		if err := r.pass(rules[:count]); err != nil {
			return err
		}
		rules = rules[count:]
	}
	return nil
}

func (r *Runner) pass(rules []*Rule) error {
	r.numbers = nil
	for _, rule := range rules {
		for _, prepare := range rule.prepare {
			if err := prepare(r); err != nil {
				return rule.Pos.Wrap(err)
			}
		}
	}
	st := stages[rules[0].Turn.Stage]
	groups := [][]*Rule{rules}
	if st.order == inWalks {
		groups = walks(rules)
	}
	for _, group := range groups {
		if err := r.walk(st, group); err != nil {
			return err
		}
	}
	r.makeMoves()
	return r.addEmitted()
}

// walk has every entry meet rules.
func (r *Runner) walk(st stage, rules []*Rule) error {
	r.index = newIndex(rules)
	r.once = slices.ContainsFunc(rules, func(rule *Rule) bool { return rule.once })
	if r.once {
		r.Tree.Root.CountLinks()
	}
	if st.order == bottomUp {
		r.applyUpwards()
	} else {
		root := r.subject(r.Tree.Root)
		if st.root {
			r.apply(root)
		}
		r.applyBelow(root)
	}
	r.finishLinks()
	return r.err
}

// apply has one entry meet the rules, and sets r.dropped.
func (r *Runner) apply(s *subject) {
	r.dropped = false
	if s.node.Sealed {
		return
	}
	link := r.meetLink(s)
	if link != nil {
		r.included = link.included
	}
	for _, rule := range r.index.rulesFor(s.node.Name()) {
		r.rule = rule
		if r.passes(s) && r.err == nil {
			r.perform(s, link)
		}
		if r.err != nil {
			_, exits := errors.AsType[*transform.Exit](r.err)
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
		link.included = r.included
		r.included = inclusion{}
	}
	r.flushXattrs(s)
}

// perform runs the operations of the rule at hand.
func (r *Runner) perform(s *subject, link *hardLink) {
	r.rule.Used = true
	if r.once && link != nil {
		s = link.target(s, r.rule)
	}
	r.traced(s, func() {
		for _, op := range r.rule.do {
			if !r.dropped && r.err == nil {
				r.fail(op(s))
			}
		}
	}, r.rule)
}

// passes logs only the last test, for the entries that come as far as that.
func (r *Runner) passes(s *subject) bool {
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
		r.Print(s.absolute() + "=" + r.rule.label + "@" + r.log.String())
	}
	r.log = nil
	return passed
}

// traced runs change, and reports what it did as the work of each of rules.
func (r *Runner) traced(s *subject, change func(), rules ...*Rule) {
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

// drop spares the root, which an image cannot do without.
func (r *Runner) drop(s *subject) { r.dropped = s.depth > 0 }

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

func (r *Runner) fail(err error) {
	if r.err == nil {
		r.err = err
	}
}

// check passes on the result of a match that may have failed.
func (r *Runner) check(matched bool, err error) bool {
	r.fail(err)
	return matched
}
