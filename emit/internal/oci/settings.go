package oci

import (
	"cmp"
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"unicode/utf8"

	"mogrify/emit/internal/setting"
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

// resolveSettings reads the settings whose names start with "oci.".
func resolveSettings(r *setting.Resolver) (*Settings, error) {
	architecture := runtime.GOARCH
	for i := range r.Lines {
		switch a := &r.Lines[i]; a.Get("name") {
		case "env.BUILDER_ARCH": // of a set of features
			architecture = cmp.Or(a.Get("value"), architecture)
		case layerAttr:
			return nil, a.Origin().Errorf("%s is an attribute of entries, and not a setting", layerAttr)
		}
	}
	s := &Settings{tags: []reference{{tag: "latest"}}}
	origins, err := r.Resolve(s.table())
	if err != nil {
		return nil, err
	}
	s.platformAt = origins["platform"].Line
	if s.config.OS == "" {
		s.config.platform = platform{OS: "linux", Architecture: architecture}.unaliased()
	}
	return s, nil
}

func (s *Settings) table() setting.Table {
	t := setting.Table{Format: "oci", Strict: true}
	for _, k := range keys() {
		field := setting.Func(func(g setting.Given) error { return s.set(&k, g) })
		t.Specs = append(t.Specs, setting.Spec{Name: k.name, Value: k.value, Help: k.help, Many: k.form != oneValue, Field: field})
	}
	return t
}

func (s *Settings) set(k *key, g setting.Given) error {
	for _, text := range append([]string{g.Rest}, g.Values...) {
		if !utf8.ValidString(text) || strings.Contains(text, "\x00") {
			return errors.New("it must be UTF-8, with no NUL byte")
		}
		if undefined := k.undefinedMacro(text); undefined != "" && !g.Literal {
			return fmt.Errorf("it holds $(%s); define that with -D %[1]s=VALUE, or mark the line escape=percent if it is text", undefined)
		}
	}
	return k.set(s, g.Rest, g.Values)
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
			if err := described.setLiteral(&k, rest, values); err != nil {
				warn(fmt.Sprintf("a part of the configuration is left out: %s: %v", lexer.Shorten(name), err))
				return
			}
			add(name, values...)
		})
	}
	return described
}

// setLiteral takes values that an image has, and fails if no line could give them.
func (s *Settings) setLiteral(k *key, rest string, values []string) error {
	if rest == "" && strings.HasSuffix(k.name, "NAME") {
		return errors.New("its name is empty")
	}
	return s.set(k, setting.Given{Rest: rest, Values: values, Literal: true})
}
