package transform

import (
	"fmt"
	"strings"

	"mogrify/lexer"
)

// A template is an argument that may refer to %(attribute), %{package
// attribute} or %<group>. A group is a numbered capture group in the patterns that the transform matched.
type template struct {
	text  string
	parts []part // nil if text refers to nothing
}

// A part is literal text, which may refer to groups, followed by a reference to an attribute.
type part struct {
	literal string
	ref     *reference // nil in the last part
}

// A style says how a substituted value is written.
type style int

const (
	asWord    style = iota // unchanged: the result is one value
	asText                 // quoted where needed: the result is a line
	asEscaped              // percent-encoded: the result is a line with escape=percent
)

// parseTemplate splits text at its references to attributes. Groups stay in the literals until they are
// expanded.
func parseTemplate(text string) template {
	t := template{text: text}
	// text[:done] is already in t.parts. The brackets in openers can still start a reference.
	done, openers := 0, "({"
	for i := 0; i+1 < len(text); i++ {
		if text[i] != '%' || !strings.Contains(openers, text[i+1:i+2]) {
			continue
		}
		switch ref, rest := cutReference(text[i+1:]); {
		case ref == nil: // This bracket is never closed, so stop looking for brackets of its kind.
			openers = strings.ReplaceAll(openers, text[i+1:i+2], "")
		case ref.name != "" || ref.options != nil: // An empty %() or %{} stays literal text.
			t.parts = append(t.parts, part{text[done:i], ref})
			done = len(text) - len(rest)
			i = done - 1
		}
	}
	if _, _, _, hasGroup := cutGroup(text); t.parts != nil || hasGroup {
		t.parts = append(t.parts, part{literal: text[done:]})
	}
	return t
}

func isConstant(text string) bool { return parseTemplate(text).parts == nil }

// cutGroup splits text around its first %<N>, where N is a single digit.
func cutGroup(text string) (before string, number int, after string, found bool) {
	for i := 0; i+3 < len(text); i++ {
		// The subtraction wraps around for a byte below '0', so one comparison tests for a digit.
		if text[i] == '%' && text[i+1] == '<' && text[i+2]-'0' <= 9 && text[i+3] == '>' {
			return text[:i], int(text[i+2] - '0'), text[i+4:], true
		}
	}
	return text, 0, "", false
}

// expand returns the text with all references substituted. A constant template, which is the
// usual case, is returned without any copying.
func (t *template) expand(s *Scope, style style) (string, error) {
	if t.parts == nil {
		s.written += len(t.text)
		return t.text, nil
	}
	return t.substitute(s, style)
}

func (t *template) substitute(s *Scope, style style) (string, error) {
	e := expansion{scope: s, style: style, pieces: s.pieces[:0]}
	for _, p := range t.parts {
		e.writeLiteral(p.literal)
		if p.ref != nil && e.err == nil && e.size <= lexer.MaxLine {
			e.writeReference(p.ref)
		}
	}
	s.pieces = e.pieces
	s.written += e.size
	if e.size > lexer.MaxLine {
		return "", lexer.ErrLineTooLong
	}
	return strings.Join(e.pieces, ""), e.err
}

// An expansion is a template's result so far.
type expansion struct {
	scope  *Scope
	style  style
	pieces []string
	size   int
	err    error
}

// writeLiteral writes text that comes from the transform, with its groups substituted.
func (e *expansion) writeLiteral(text string) {
	for e.err == nil {
		before, number, after, found := cutGroup(text)
		if e.style == asEscaped {
			before = strings.ReplaceAll(before, "%", "%25")
		}
		e.write(before)
		switch groups := e.scope.groups; {
		case !found:
			return
		case number == 0 || number > len(groups):
			e.err = fmt.Errorf("there is no group %%<%d>: the criteria have %d", number, len(groups))
		case !groups[number-1].Matched:
			e.err = fmt.Errorf("the group %%<%d> took no part in the match", number)
		default:
			e.writeValue(groups[number-1].Text, false) // A group is never quoted.
		}
		text = after
	}
}

// writeValue writes text that comes from the action. If quoted is set, the text gets quotes where it needs them.
func (e *expansion) writeValue(text string, quoted bool) {
	if e.style == asEscaped {
		text = lexer.Escape(text)
	}
	if quoted {
		text = lexer.Quote(text)
	}
	e.write(text)
}

func (e *expansion) write(text string) {
	if text != "" {
		e.pieces = append(e.pieces, text)
		e.size += len(text)
	}
}

// writeReference writes the values of an attribute, as the options of ref say.
func (e *expansion) writeReference(ref *reference) {
	_, quote := ref.options["quote"]
	_, noquote := ref.options["noquote"]
	quoted := (quote || e.style != asWord) && !noquote

	values := ref.values(e.scope)
	if values == nil { // The attribute is not set, so the text of the option notfound takes its place.
		fallback, ok := ref.options["notfound"]
		if !ok {
			e.err = fmt.Errorf("the attribute %s is not set (add ;notfound=VALUE to allow that)", ref.name)
		}
		if quoted {
			fallback = lexer.Quote(fallback)
		}
		e.writeLiteral(ref.options["prefix"] + fallback + ref.options["suffix"])
	}
	separator, ok := ref.options["sep"]
	if !ok {
		separator = " "
	}
	for i, value := range values {
		if i > 0 {
			e.writeLiteral(separator)
		}
		e.writeLiteral(ref.options["prefix"])
		e.writeValue(value, quoted)
		e.writeLiteral(ref.options["suffix"])
	}
}
