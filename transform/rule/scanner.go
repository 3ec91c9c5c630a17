package rule

import (
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

const maxNesting = 200

// A SyntaxError is a fault at a byte of an action or a test expression.
type SyntaxError struct {
	Offset int
	Err    error
}

func (e *SyntaxError) Error() string { return e.Err.Error() }
func (e *SyntaxError) Unwrap() error { return e.Err }

type scanner struct {
	src string
	pos int
}

func (s *scanner) errorf(offset int, format string, args ...any) error {
	return &SyntaxError{offset, fmt.Errorf(format, args...)}
}

// expected reports what should stand at the current place.
func (s *scanner) expected(what string) error {
	s.skipBlanks()
	if s.pos == len(s.src) {
		return s.errorf(s.pos, "expected %s, but the text ends", what)
	}
	return s.errorf(s.pos, "expected %s at %q", what, lexer.Shorten(s.src[s.pos:]))
}

func (s *scanner) skipBlanks() {
	for s.pos < len(s.src) && (s.src[s.pos] == ' ' || s.src[s.pos] == '\t') {
		s.pos++
	}
}

func (s *scanner) accept(token string) bool {
	s.skipBlanks()
	ok := strings.HasPrefix(s.src[s.pos:], token)
	if ok {
		s.pos += len(token)
	}
	return ok
}

// atSpecial reports whether text starts with something that ends a word.
func atSpecial(text string) bool {
	return text == "" || strings.IndexByte("()!,@ \t", text[0]) >= 0 || strings.HasPrefix(text, "&&") || strings.HasPrefix(text, "||")
}

// keepsBackslashes reports whether a test is one of those that mksquashfs lacks
// and that take patterns. Between their double quotes a backslash is itself,
// unless a quote or a backslash follows. Elsewhere it quotes what follows.
func keepsBackslashes(test string) bool {
	return slices.Contains([]string{"attr", "glob", "filespec", "wildcard", "regex"}, test)
}

// word reads a name, or an argument of the named test.
func (s *scanner) word(what, test string) (string, error) {
	s.skipBlanks()
	if atSpecial(s.src[s.pos:]) {
		return "", s.expected(what)
	}
	var word []byte
	opened := -1 // where the open quote is
	for ; s.pos < len(s.src) && (opened >= 0 || !atSpecial(s.src[s.pos:])); s.pos++ {
		switch c := s.src[s.pos]; {
		case c == '"' && opened < 0:
			opened = s.pos
		case c == '"':
			opened = -1
		case c == '\\' && s.pos+1 == len(s.src):
			return "", s.errorf(s.pos, "a backslash at the end")
		case c == '\\' && (opened < 0 || !keepsBackslashes(test) || s.src[s.pos+1] == '"' || s.src[s.pos+1] == '\\'):
			s.pos++
			word = append(word, s.src[s.pos])
		default:
			word = append(word, c)
		}
	}
	if opened >= 0 {
		return "", s.errorf(opened, "a quote is never closed")
	}
	return string(word), nil
}

// call reads NAME, NAME() or NAME(ARG, ...).
func (s *scanner) call(what string) (name string, args []string, err error) {
	name, err = s.word(what, "")
	if err != nil {
		return "", nil, err
	}
	if !s.accept("(") || s.accept(")") {
		return name, nil, nil
	}
	for {
		arg, err := s.word("an argument", name)
		// The manual writes file(ASCII text) without quotes.
		if name == "file" && err == nil {
			arg, err = s.phrase(arg)
		}
		args = append(args, arg)
		switch {
		case err != nil:
			return "", nil, err
		case s.accept(")"):
			return name, args, nil
		case !s.accept(","):
			return "", nil, s.errorf(s.pos, "%w (an argument with blanks or any of ( ) ! , @ && || needs quotes)", s.expected(`"," or ")"`))
		}
	}
}

// phrase reads the words that follow first, with the blanks between them.
func (s *scanner) phrase(first string) (string, error) {
	for parts := []string{first}; ; {
		from := s.pos
		s.skipBlanks()
		if atSpecial(s.src[s.pos:]) {
			return strings.Join(parts, ""), nil
		}
		parts = append(parts, s.src[from:s.pos])
		word, err := s.word("", "")
		if err != nil {
			return "", err
		}
		parts = append(parts, word)
	}
}

// CutCall splits a mksquashfs action, NAME(ARG, ...)@TESTS. It returns where
// the tests start.
func CutCall(text string) (name string, args []string, tests int, err error) {
	s := scanner{src: text}
	name, args, err = s.call("an action")
	if err == nil && !s.accept("@") {
		err = s.expected(`"@"`)
	}
	s.skipBlanks()
	return name, args, s.pos, err
}

// Call writes a test so that it is read back with exactly these arguments.
func Call(name string, args ...string) string {
	quoted := make([]string, len(args))
	for i, arg := range args {
		quoted[i] = arg
		if arg != "" && !strings.ContainsAny(arg, "()!,@&| \t\"\\") {
			continue
		}
		text := []byte{'"'}
		for j, c := range []byte(arg) {
			if c == '"' || c == '\\' && (!keepsBackslashes(name) || j+1 == len(arg) || arg[j+1] == '"' || arg[j+1] == '\\') {
				text = append(text, '\\')
			}
			text = append(text, c)
		}
		quoted[i] = string(text) + `"`
	}
	return name + "(" + strings.Join(quoted, ",") + ")"
}

type parser struct {
	scanner
	rule  *Rule
	depth int
	kinds []testKind
	only  string // a compile function sets it to the one name that can pass, if there is one
}

// parseExpr returns a [*SyntaxError] for every fault.
func parseExpr(text string, rule *Rule) (*expr, error) {
	return parser{rule: rule, kinds: testKinds()}.inner(text)
}

// inner parses a whole expression, such as one in an argument of p's.
func (p parser) inner(text string) (*expr, error) {
	p.scanner = scanner{src: text}
	e, err := p.terms()
	p.skipBlanks()
	if err == nil && p.pos < len(text) {
		return nil, p.expected(`"&&", "||" or the end`)
	}
	return e, err
}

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

func (p *parser) atom() (*expr, error) {
	p.skipBlanks()
	start := p.pos
	name, args, err := p.call("a test")
	if err != nil {
		return nil, err
	}
	p.only = ""
	p.depth++
	test, err := p.compile(name, args)
	p.depth--
	if err != nil {
		return nil, &SyntaxError{start, err}
	}
	if strings.HasSuffix(name, "pathname") && !strings.HasPrefix(args[0], "/") {
		args = []string{"/" + args[0]} // as mksquashfs logs it
	}
	return &expr{test: test, only: p.only, name: name, args: args}, nil
}
