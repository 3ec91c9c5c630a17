package rule

import (
	"slices"
	"strings"
)

// An expr is a test, or else terms that are evaluated strictly left to right.
type expr struct {
	negated bool
	or      bool // what joins it to the term before; otherwise &&
	test    test
	only    string // the one name that can pass the test; "" if that is not known
	terms   []*expr

	name string // of the test, for the log
	args []string
}

func (e *expr) eval(s *subject) (result bool) {
	switch {
	case s.run.log != nil:
		return e.evalAndLog(s, s.run.log)
	case e.test != nil:
		return e.test(s) != e.negated
	}
	for i, term := range e.terms {
		if i == 0 || term.or != result {
			result = term.eval(s)
		}
	}
	return result != e.negated
}

// evalAndLog is eval, and writes each step as mksquashfs does.
func (e *expr) evalAndLog(s *subject, log *strings.Builder) (result bool) {
	if e.negated {
		log.WriteByte('!')
	}
	if e.test != nil {
		log.WriteString(e.name)
		if e.args != nil && !slices.Contains([]string{"readlink", "stat", "eval"}, e.name) { // see evalAt
			log.WriteString("(" + strings.Join(e.args, ",") + ")")
		}
		result = e.test(s)
		log.WriteString(loggedResult(result))
		return result != e.negated
	}
	log.WriteString(strings.Repeat("(", len(e.terms)-1))
	result = e.terms[0].eval(s)
	for _, term := range e.terms[1:] {
		if term.or != result {
			log.WriteString(term.operator())
			result = term.eval(s)
		}
		log.WriteByte(')')
	}
	return result != e.negated
}

func loggedResult(passed bool) string {
	if passed {
		return "=True"
	}
	return "=False"
}

// operator returns what joins e to the term before it.
func (e *expr) operator() string {
	if e.or {
		return "||"
	}
	return "&&"
}

// evalAt evaluates an argument of a test for another subject, and fails if that
// is nil. It logs what it does as that test's arguments, after the prefix.
func (e *expr) evalAt(r *Runner, other *subject, prefix string) bool {
	if r.log == nil {
		return other != nil && e.eval(other)
	}
	r.log.WriteString("(" + prefix)
	defer r.log.WriteString(")")
	if other == nil {
		r.log.WriteString(loggedResult(false))
	}
	return other != nil && e.eval(other)
}
