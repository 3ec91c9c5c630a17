package transform

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/macro"
)

// Warnings returns a message, with a position, for each part of a transform that can never match:
// an unknown action type, or a criterion such as path=/usr. Call Warnings after [Program.Run]. An
// earlier transform can make such a criterion match after all, so the criteria of a transform that
// has matched are not reported.
func (p *Program) Warnings() []string {
	var warnings []string
	for _, t := range p.transforms {
		for _, cause := range t.neverMatching() {
			warnings = append(warnings, t.line.Pos.String()+": "+cause)
		}
	}
	return warnings
}

// neverMatching returns a message for each unknown action type that t names, and for each of t's
// criteria that can never match.
func (t *transform) neverMatching() (causes []string) {
	for _, name := range t.types {
		// The name is parsed as a line only to learn whether the lexer knows the type.
		_, err := lexer.Parse(name, lexer.Position{})
		if _, unknown := errors.AsType[*lexer.UnknownTypeError](err); unknown && name != packageType {
			causes = append(causes, "this transform names an "+err.Error())
		}
	}
	if t.used.Load() {
		return causes
	}
	for _, c := range t.criteria {
		if why := c.whyNeverMatches(); why != "" {
			causes = append(causes, fmt.Sprintf("%s=%s can never match: %s", c.name, lexer.Shorten(c.text), why))
		}
	}
	return causes
}

// whyNeverMatches says why no action of the input can meet c, or returns "".
func (c *criterion) whyNeverMatches() string {
	switch {
	case c.name == "path" && c.pattern.NeedsSlash():
		return "a path has lost its leading slash by then, so leave that out"
	case c.name == "hash" || c.name == "action.hash":
		return "criteria match attributes, and the payload is not an attribute"
	case c.name == "action.name":
		return "criteria see attributes, so write the type as a word before them"
	case slices.Contains([]string{"action.key", "pkg.manifest.filename", "pkg.manifest.lineno"}, c.name):
		return "criteria see attributes, and this name works only in %(...)"
	}
	// As a pattern, $(NAME) asks for NAME after the end of the value, and so cannot match. The pattern
	// may still match if it has an alternative, or if the "$" is escaped or in a character class.
	name, _, found := macro.Undefined(c.text)
	isMacro := found && name != "" && strings.Trim(name, alphanumerics+"_") == ""
	if isMacro && !strings.ContainsAny(c.text, "|[") && !strings.Contains(c.text, `\$`) {
		return "the macro " + name + " is not defined"
	}
	return ""
}
