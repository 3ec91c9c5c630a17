package rule

import (
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
)

// A SyntaxError is an error at a byte offset in an action or a test expression.
type SyntaxError struct {
	Offset int
	Err    error
}

func (e *SyntaxError) Error() string { return e.Err.Error() }
func (e *SyntaxError) Unwrap() error { return e.Err }

// A scanner reads the words and calls that tests and mksquashfs's actions are made of.
type scanner struct {
	src string
	pos int
}

func (s *scanner) errorf(offset int, format string, args ...any) error {
	return &SyntaxError{offset, fmt.Errorf(format, args...)}
}

// expected returns an error that says what should have been at the current position.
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

// accept skips blanks, and then consumes token if it comes next.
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
	return text == "" || strings.IndexByte("()!,@ \t", text[0]) >= 0 ||
		strings.HasPrefix(text, "&&") || strings.HasPrefix(text, "||")
}

// keepsBackslashes reports whether a test is one of the pattern tests that mksquashfs
// lacks. Between the double quotes of such a test, a backslash stands for itself unless a
// quote or another backslash follows. Everywhere else, a backslash escapes the next
// character.
func keepsBackslashes(test string) bool {
	return slices.Contains([]string{"attr", "glob", "filespec", "wildcard", "regex"}, test)
}

// isEscapable reports whether a backslash escapes c even where [keepsBackslashes]
// applies.
func isEscapable(c byte) bool { return c == '"' || c == '\\' }

// word reads a name, or an argument of the test called testName, and removes its quotes and escapes.
// An error message refers to the word by the given description. testName is "" where [keepsBackslashes]
// cannot apply, as for a name.
func (s *scanner) word(description, testName string) (string, error) {
	s.skipBlanks()
	if atSpecial(s.src[s.pos:]) {
		return "", s.expected(description)
	}
	var word []byte
	quoteStart := -1 // This is the offset of the open quote, or -1 outside quotes.
	for ; s.pos < len(s.src) && (quoteStart >= 0 || !atSpecial(s.src[s.pos:])); s.pos++ {
		switch c := s.src[s.pos]; {
		case c == '"' && quoteStart < 0:
			quoteStart = s.pos
		case c == '"':
			quoteStart = -1
		case c == '\\' && s.pos+1 == len(s.src):
			return "", s.errorf(s.pos, "a backslash at the end")
		case c == '\\' && (quoteStart < 0 || !keepsBackslashes(testName) || isEscapable(s.src[s.pos+1])):
			s.pos++
			word = append(word, s.src[s.pos])
		default:
			word = append(word, c)
		}
	}
	if quoteStart >= 0 {
		return "", s.errorf(quoteStart, "a quote is never closed")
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
		// The manual of mksquashfs writes file(ASCII text) without quotes.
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
			return "", nil, s.errorf(s.pos, "%w (an argument with blanks or any of ( ) ! , @ && || needs quotes)",
				s.expected(`"," or ")"`))
		}
	}
}

// phrase reads the words that follow firstWord, and returns them all with the blanks
// between them.
func (s *scanner) phrase(firstWord string) (string, error) {
	parts := []string{firstWord}
	for {
		from := s.pos
		s.skipBlanks()
		if atSpecial(s.src[s.pos:]) {
			return strings.Join(parts, ""), nil
		}
		parts = append(parts, s.src[from:s.pos])
		word, err := s.word("", "") // A word is known to follow, so no message needs a description of it.
		if err != nil {
			return "", err
		}
		parts = append(parts, word)
	}
}

// CutCall splits a mksquashfs action of the form NAME(ARG, ...)@TESTS. The tests start
// at testsOffset in text.
func CutCall(text string) (name string, args []string, testsOffset int, err error) {
	s := scanner{src: text}
	name, args, err = s.call("an action")
	if err == nil && !s.accept("@") {
		err = s.expected(`"@"`)
	}
	s.skipBlanks()
	return name, args, s.pos, err
}

// Call returns the text of a test, quoted so that it is read back with exactly these
// arguments.
func Call(name string, args ...string) string {
	quoted := make([]string, len(args))
	for i, arg := range args {
		quoted[i] = arg
		if arg != "" && !strings.ContainsAny(arg, "()!,@&| \t\"\\") {
			continue
		}
		text := []byte{'"'}
		for j, c := range []byte(arg) {
			startsEscape := j+1 == len(arg) || isEscapable(arg[j+1])
			if c == '"' || c == '\\' && (!keepsBackslashes(name) || startsEscape) {
				text = append(text, '\\')
			}
			text = append(text, c)
		}
		quoted[i] = string(text) + `"`
	}
	return name + "(" + strings.Join(quoted, ",") + ")"
}
