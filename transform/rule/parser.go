package rule

import "strings"

// maxNesting limits the depth of an expression, and thus the parser's recursion.
const maxNesting = 200

// A parser compiles a test expression by recursive descent. The grammar is:
//
//	terms = term { ("&&" | "||") term }
//	term  = { "!" } ( "(" terms ")" | atom )
//	atom  = NAME [ "(" [ ARG { "," ARG } ] ")" ]
type parser struct {
	scanner
	rule  *Rule
	depth int       // the current nesting of parentheses and of tests within tests
	defs  []testDef // the table of tests
	// requiredName is set by the compile function of a test that only one name can pass.
	requiredName string
}

// parseExpr compiles a test expression for rule. Every error is a [*SyntaxError].
func parseExpr(text string, rule *Rule) (*expr, error) {
	return parser{rule: rule, defs: testDefs()}.parseText(text)
}

// parseText parses all of text as an expression. It works on a copy of p, so a test can
// call it for an argument while p is in the middle of the outer expression.
func (p parser) parseText(text string) (*expr, error) {
	p.scanner = scanner{src: text}
	e, err := p.terms()
	p.skipBlanks()
	if err == nil && p.pos < len(text) {
		return nil, p.expected(`"&&", "||" or the end`)
	}
	return e, err
}

// terms reads terms joined by && and ||, which have the same precedence.
func (p *parser) terms() (*expr, error) {
	if p.depth > maxNesting {
		return nil, p.errorf(p.pos, "the expression nests deeper than the limit of %d", maxNesting)
	}
	var terms []*expr
	for or := false; ; {
		term, err := p.term()
		if err != nil {
			return nil, err
		}
		term.or = or
		terms = append(terms, term)
		or = p.accept("||")
		if !or && !p.accept("&&") {
			break
		}
	}
	if len(terms) == 1 {
		return terms[0], nil
	}
	return &expr{terms: terms}, nil
}

// term reads a test or an expression in parentheses, with any "!" before it.
func (p *parser) term() (e *expr, err error) {
	negated := false
	for p.accept("!") {
		negated = !negated
	}
	if p.accept("(") {
		p.depth++
		e, err = p.terms()
		if err == nil && !p.accept(")") {
			err = p.expected(`"&&", "||" or ")"`)
		}
		p.depth--
	} else {
		e, err = p.atom()
	}
	if err != nil {
		return nil, err
	}
	e.negated = e.negated != negated
	return e, nil
}

// atom reads and compiles one test.
func (p *parser) atom() (*expr, error) {
	p.skipBlanks()
	start := p.pos
	name, args, err := p.call("a test")
	if err != nil {
		return nil, err
	}
	p.requiredName = ""
	p.depth++
	test, err := p.compile(name, args)
	p.depth--
	if err != nil {
		return nil, &SyntaxError{start, err}
	}
	if strings.HasSuffix(name, "pathname") && !strings.HasPrefix(args[0], "/") {
		args = []string{"/" + args[0]} // mksquashfs logs the pattern with a leading slash.
	}
	return &expr{test: test, requiredName: p.requiredName, name: name, args: args}, nil
}
