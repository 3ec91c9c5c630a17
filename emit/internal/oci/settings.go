package oci

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"unicode/utf8"

	"mogrify/lexer"
	"mogrify/macro"
)

const settingPrefix = "oci."

// Settings are all that an image says beside its layers.
type Settings struct {
	config      config
	annotations map[string]string
	tags        []reference
	platformAt  lexer.Position
	variables   map[string]int // the place of each in Env
}

// ParseSettings reads the set lines whose names start with "oci.".
func ParseSettings(lines []lexer.Action) (*Settings, error) {
	s := &Settings{tags: []reference{{tag: "latest"}}}
	architecture := runtime.GOARCH
	for i := range lines {
		a := &lines[i]
		name := a.Get("name")
		if name == "env.BUILDER_ARCH" { // of a set of features
			architecture = cmp.Or(a.Get("value"), architecture)
		}
		if name == settingPrefix+"platform" {
			s.platformAt = a.Origin()
		}
		if strings.HasPrefix(name, settingPrefix) {
			if err := s.set(name, a.Values("value"), a.Escaped); err != nil {
				return nil, a.Origin().Wrap(err)
			}
		}
	}
	if s.config.OS == "" {
		s.config.platform = platform{OS: "linux", Architecture: architecture}.unaliased()
	}
	return s, nil
}

// set takes one line. The text of a literal one cannot be a macro.
func (s *Settings) set(name string, values []string, literal bool) error {
	k, rest, err := findKey(name)
	if err != nil {
		return err
	}
	if len(values) != 1 && k.form == oneValue {
		return fmt.Errorf("%s takes one value, not %d", name, len(values))
	}
	for _, text := range append([]string{name}, values...) {
		if !utf8.ValidString(text) || strings.Contains(text, "\x00") {
			return fmt.Errorf("%q must be UTF-8, with no NUL byte", lexer.Shorten(name))
		}
		if undefined := k.undefinedMacro(text); undefined != "" && !literal {
			return fmt.Errorf("%s holds $(%s); define it with -D %[2]s=VALUE, or mark the line escape=percent if that is text", name, undefined)
		}
	}
	if err := k.set(s, rest, values); err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	return nil
}

// undefinedMacro returns the name of a macro that is left in text, or "". In a
// command, $(date) is the shell's, and only a name in capitals is taken for one.
func (k *key) undefinedMacro(text string) string {
	for part := range strings.SplitAfterSeq(text, ")") {
		name, _, found := macro.Undefined(part)
		if found && (k.form != command || name == strings.ToUpper(name)) {
			return name
		}
	}
	return ""
}

// findKey returns the row for the name of a line, and the NAME that ends it.
func findKey(name string) (_ *key, rest string, _ error) {
	var known []string
	for _, k := range keys() {
		full := settingPrefix + k.name
		rest, isPrefix := strings.CutPrefix(name, strings.TrimSuffix(full, "NAME"))
		if isPrefix && (rest != "") == strings.HasSuffix(full, "NAME") {
			return &k, rest, nil
		}
		known = append(known, k.name)
	}
	if name == layerAttr {
		return nil, "", errors.New(layerAttr + " is an attribute of entries, and not a setting")
	}
	word, tail, hasTail := strings.Cut(strings.TrimPrefix(name, settingPrefix), ".")
	if hasTail && tail != "" {
		word += ".NAME"
	}
	return nil, "", fmt.Errorf("unknown setting %s%s; after %s there are %s", lexer.Shorten(name), lexer.Suggest(word, known), settingPrefix, strings.Join(known, ", "))
}

// describe passes the lines that would give s to add, and warns of what no line
// could say. It returns the settings that those lines give.
func (s *Settings) describe(add func(name string, values ...string), warn func(message string)) *Settings {
	described := new(Settings)
	for _, k := range keys() {
		k.get(s, func(rest string, values ...string) {
			name := settingPrefix + strings.TrimSuffix(k.name, "NAME") + rest
			isDefault := len(values) == 0 || slices.Equal(values, []string{""}) && rest == ""
			if isDefault {
				return
			}
			if err := described.set(name, values, true); err != nil {
				warn(fmt.Sprintf("a part of the configuration is left out: %v", err))
				return
			}
			add(name, values...)
		})
	}
	return described
}
