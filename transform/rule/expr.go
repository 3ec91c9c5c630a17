package rule

import (
	"slices"
	"strings"
)

// An expr is either a single test, or a list of terms that are evaluated strictly from
// left to right.
type expr struct {
	negated      bool
	or           bool   // whether || joins this term to the one before it, rather than &&
	test         test   // nil for a list of terms
	requiredName string // the only file name that can pass the test; "" if that is not known
	terms        []*expr

	// The name and the arguments of the test are kept for the log.
	name string
	args []string
}

// eval reports whether s passes the expression.
func (e *expr) eval(s *subject) (result bool) {
	switch {
	case s.runner.log != nil:
		return e.evalAndLog(s, s.runner.log)
	case e.test != nil:
		return e.test(s) != e.negated
	}
	for i, term := range e.terms {
		// A term can change the result only after "false ||" or after "true &&". Those are the two
		// cases in which term.or differs from the result so far.
		if i == 0 || term.or != result {
			result = term.eval(s)
		}
	}
	return result != e.negated
}

// evalAndLog is like eval, but also writes each step to log in mksquashfs's format.
func (e *expr) evalAndLog(s *subject, log *strings.Builder) (result bool) {
	if e.negated {
		log.WriteByte('!')
	}
	if e.test != nil {
		log.WriteString(e.name)
		// The tests that contain an expression log their own arguments, in evalNested.
		if e.args != nil && !slices.Contains([]string{"readlink", "stat", "eval"}, e.name) {
			log.WriteString("(" + strings.Join(e.args, ",") + ")")
		}
		result = e.test(s)
		log.WriteString(loggedResult(result))
		return result != e.negated
	}
	// The log groups the terms from the left, as in ((a&&b)||c).
	log.WriteString(strings.Repeat("(", len(e.terms)-1))
	result = e.terms[0].eval(s)
	for _, term := range e.terms[1:] {
		if term.or != result { // Skip the same terms as eval does.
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

// operator returns the operator that joins e to the term before it.
func (e *expr) operator() string {
	if e.or {
		return "||"
	}
	return "&&"
}

// evalNested evaluates an expression that is the argument of a test, for a target such as the
// entry that a link points to. The result is false if the target is nil. In the log, prefix and the
// steps of the evaluation appear in parentheses as the arguments of the outer test.
func (e *expr) evalNested(r *Runner, target *subject, prefix string) bool {
	if r.log == nil {
		return target != nil && e.eval(target)
	}
	r.log.WriteString("(" + prefix)
	defer r.log.WriteString(")")
	if target == nil {
		r.log.WriteString(loggedResult(false))
	}
	return target != nil && e.eval(target)
}
