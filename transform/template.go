package transform

import (
	"fmt"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// A template is an argument that may refer to %(attribute), %{package
// attribute} or %<group>.
type template struct {
	text  string
	parts []part // nil if text refers to nothing
}

// A part is literal text, which may hold groups, and then a reference.
type part struct {
	literal string
	ref     *reference // nil after the last one
}

type reference struct {
	name      string
	ofPackage bool
	options   map[string]string
}

// A style says how a substituted value is written.
type style int

const (
	asWord    style = iota // as it is: the result is one value
	asText                 // quoted where needed: the result is a line
	asEscaped              // percent-encoded: the result is an escaped line
)

func parseTemplate(text string) template {
	t := template{text: text}
	done := 0
	for i := 0; i+1 < len(text); i++ {
		if text[i] != '%' || text[i+1] != '(' && text[i+1] != '{' {
			continue
		}
		if ref, size := parseReference(text[i+1:]); ref != nil {
			t.parts = append(t.parts, part{text[done:i], ref})
			done = i + 1 + size
			i = done - 1
		}
	}
	if _, _, _, hasGroup := cutGroup(text); t.parts != nil || hasGroup {
		t.parts = append(t.parts, part{literal: text[done:]})
	}
	return t
}

// parseReference reads "(NAME;OPTION=VALUE...)", or the same in braces. It
// returns nil if that is not what text starts with.
func parseReference(text string) (ref *reference, size int) {
	ref = &reference{ofPackage: text[0] == '{', options: map[string]string{}}
	stops := ";)"
	if ref.ofPackage {
		stops = ";}"
	}
	// upTo consumes text up to one of chars, or to the end.
	rest := text[1:]
	upTo := func(chars string) (token string) {
		end := strings.IndexAny(rest, chars)
		if end < 0 {
			end = len(rest)
		}
		token, rest = rest[:end], rest[end:]
		return token
	}
	for ref.name = upTo(stops); strings.HasPrefix(rest, ";"); {
		rest = rest[1:]
		option, value := strings.TrimSpace(upTo(stops+"=")), ""
		if after, ok := strings.CutPrefix(rest, "="); ok {
			rest = strings.TrimLeft(after, blanks)
			if rest != "" && strings.Contains(`"'`, rest[:1]) && strings.Contains(rest[1:], rest[:1]) {
				value, rest, _ = strings.Cut(rest[1:], rest[:1])
			}
			value += strings.TrimSpace(upTo(stops))
		}
		ref.options[option] = value
	}
	if ref.name == "" || rest == "" {
		return nil, 0
	}
	return ref, len(text) - len(rest) + 1
}

// cutGroup splits text around its first %<N>.
func cutGroup(text string) (before string, number int, after string, found bool) {
	for i := 0; i+3 < len(text); i++ {
		if text[i] == '%' && text[i+1] == '<' && text[i+2]-'0' <= 9 && text[i+3] == '>' {
			return text[:i], int(text[i+2] - '0'), text[i+4:], true
		}
	}
	return text, 0, "", false
}

func (t *template) expand(s *Scope, style style) (string, error) {
	if t.parts == nil {
		return t.text, nil
	}
	e := expansion{scope: s, style: style}
	for _, p := range t.parts {
		if e.literal(p.literal); p.ref != nil {
			e.reference(p.ref)
		}
		if e.out.Len() > lexer.MaxLine {
			return "", lexer.ErrLineTooLong
		}
	}
	return e.out.String(), e.err
}

// An expansion is a template's result so far.
type expansion struct {
	scope *Scope
	style style
	out   strings.Builder
	err   error
}

// literal writes text from the transform, with its groups substituted.
func (e *expansion) literal(text string) {
	for e.err == nil {
		before, number, after, found := cutGroup(text)
		if e.style == asEscaped {
			before = strings.ReplaceAll(before, "%", "%25")
		}
		e.out.WriteString(before)
		switch groups := e.scope.groups; {
		case !found:
			return
		case number == 0 || number > len(groups):
			e.err = fmt.Errorf("there is no group %%<%d>: the criteria have %d", number, len(groups))
		case !groups[number-1].Matched:
			e.err = fmt.Errorf("the group %%<%d> took no part in the match", number)
		default:
			e.value(groups[number-1].Text, false)
		}
		text = after
	}
}

// value writes text from the action.
func (e *expansion) value(text string, quoted bool) {
	if e.style == asEscaped {
		text = lexer.Escape(text)
	}
	if quoted {
		text = lexer.Quote(text)
	}
	e.out.WriteString(text)
}

func (e *expansion) reference(ref *reference) {
	_, quote := ref.options["quote"]
	_, noquote := ref.options["noquote"]
	quoted := (quote || e.style != asWord) && !noquote

	values := ref.values(e.scope)
	if values == nil {
		fallback, ok := ref.options["notfound"]
		if !ok && e.err == nil {
			e.err = fmt.Errorf("the attribute %s is not set (add ;notfound=VALUE to allow that)", ref.name)
		}
		if quoted {
			fallback = lexer.Quote(fallback)
		}
		e.literal(ref.options["prefix"] + fallback + ref.options["suffix"])
	}
	separator, ok := ref.options["sep"]
	if !ok {
		separator = " "
	}
	for i, value := range values {
		if i > 0 {
			e.literal(separator)
		}
		e.literal(ref.options["prefix"])
		e.value(value, quoted)
		e.literal(ref.options["suffix"])
	}
}

// values returns what ref stands for, or nil if that is not set.
func (ref *reference) values(s *Scope) []string {
	a := s.Action
	switch {
	case ref.ofPackage && s.pkg == nil:
		return nil
	case ref.ofPackage:
		return s.pkg.Values(ref.name)
	}
	switch ref.name {
	case "pkg.manifest.filename":
		return []string{a.Pos.File}
	case "pkg.manifest.lineno":
		if a.Type == packageType {
			return []string{"None"} // as pkgmogrify prints it
		}
		return []string{strconv.Itoa(a.Pos.Line)}
	case "action.name":
		return []string{a.Type}
	case "action.key":
		return a.Values(a.Key())
	case "action.hash":
		if a.Payload == "" {
			return nil
		}
		return []string{a.Payload}
	}
	return a.Values(ref.name)
}
