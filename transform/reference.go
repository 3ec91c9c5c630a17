package transform

import (
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// A reference is the text %(NAME;OPTION=VALUE...) in an operation, which stands for the values of the
// action's attribute NAME. The same text in braces stands for an attribute of the package.
type reference struct {
	name      string
	ofPackage bool // whether it is in braces, and so names a package attribute
	options   map[string]string
}

var optionNames = []string{"notfound", "prefix", "suffix", "sep", "noquote", "quote"}

// cutReference reads the reference whose opening bracket starts text. It returns
// nil if the bracket is never closed.
func cutReference(text string) (ref *reference, rest string) {
	ref = &reference{ofPackage: text[0] == '{'}
	closer := ")"
	if ref.ofPackage {
		closer = "}"
	}
	end := strings.IndexAny(text, ";"+closer)
	if end < 0 {
		return nil, ""
	}
	ref.name, rest = text[1:end], text[end:]
	for {
		rest = strings.TrimLeft(rest, blanks+";")
		if rest == "" {
			return nil, ""
		}
		if after, closed := strings.CutPrefix(rest, closer); closed {
			return ref, after
		}
		option, value := token(rest), ""
		rest = strings.TrimLeft(rest[len(option):], blanks)
		if after, ok := strings.CutPrefix(rest, "="); ok {
			value, rest = cutOptionValue(after, closer)
		}
		if ref.options == nil {
			ref.options = map[string]string{}
		}
		ref.options[option] = value
	}
}

// cutOptionValue reads the value of an option. A quoted value ends at its closing quote. An unquoted
// value runs up to the next semicolon, closing bracket or name of an option. As in pkgmogrify, its first
// token belongs to the value even if that token is a semicolon or the name of an option.
func cutOptionValue(text, closer string) (value, rest string) {
	start := strings.TrimLeft(text, blanks)
	if start == "" || strings.HasPrefix(start, closer) {
		return text[:len(text)-len(start)], start
	}
	if quote := start[:1]; quote == `"` || quote == `'` {
		if value, rest, closed := strings.Cut(start[1:], quote); closed {
			return value, rest
		}
	}
	for rest = start[len(token(start)):]; rest != ""; rest = rest[len(token(rest)):] {
		if next := token(rest); next == ";" || next == closer || slices.Contains(optionNames, next) {
			break
		}
	}
	return strings.TrimRight(start[:len(start)-len(rest)], blanks), rest
}

// token returns the word that text starts with, or else its first character.
func token(text string) string {
	if word := len(text) - len(strings.TrimLeft(text, alphanumerics+"_")); word > 0 {
		return text[:word]
	}
	_, size := lexer.DecodeRune(text)
	return text[:size]
}

// values returns the values that ref stands for, or nil if the attribute is not set.
func (ref *reference) values(s *Scope) []string {
	a := s.Action
	if ref.ofPackage {
		return s.pkg.values(ref.name)
	}
	switch ref.name {
	case "pkg.manifest.filename":
		return []string{a.Pos.File}
	case "pkg.manifest.lineno":
		if a.Type == packageType {
			return []string{"None"} // The pkg action has no line, and pkgmogrify prints Python's None.
		}
		return []string{strconv.Itoa(a.Pos.Line)}
	case "action.name":
		return []string{a.Type}
	case "action.key":
		return a.Values(a.Key())
	case "action.hash":
		if a.Payload == "" && a.Type != "file" && a.Type != "license" {
			return nil
		}
		return []string{a.Payload}
	}
	return a.Values(ref.name)
}
