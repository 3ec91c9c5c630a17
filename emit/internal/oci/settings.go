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

// Settings hold everything about an image apart from its layers. They come from set lines named oci.*.
type Settings struct {
	config      config
	annotations map[string]string
	tags        []reference
	platformAt  lexer.Position // the line that set the platform
	variables   map[string]int // for each environment variable, its index in the configuration's Env
}

// resolveSettings reads the settings whose names start with "oci.".
func resolveSettings(r *setting.Resolver) (*Settings, error) {
	architecture := runtime.GOARCH // This is the default, for an image that sets no platform.
	for i := range r.Lines {
		switch a := &r.Lines[i]; a.Get("name") {
		case "env.BUILDER_ARCH": // Garden Linux features state their architecture in this variable.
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
		s.config.platform = platform{OS: "linux", Architecture: architecture}.normalized()
	}
	return s, nil
}

func (s *Settings) table() setting.Table {
	t := setting.Table{Format: "oci", Strict: true}
	for _, k := range settingKeys() {
		field := setting.Func(func(g setting.Given) error { return s.set(&k, g) })
		spec := setting.Spec{Name: k.name, Value: k.value, Help: k.help, Many: k.kind != oneValue, Field: field}
		t.Specs = append(t.Specs, spec)
	}
	return t
}

// set checks the text of one set line for the key k, and applies the line.
func (s *Settings) set(k *settingKey, g setting.Given) error {
	for _, text := range append([]string{g.Rest}, g.Values...) {
		if !utf8.ValidString(text) || strings.Contains(text, "\x00") {
			return errors.New("it must be UTF-8, with no NUL byte")
		}
		if undefined := k.undefinedMacro(text); undefined != "" && !g.Literal {
			const message = "it holds $(%s); define that with -D %[1]s=VALUE, " +
				"or mark the line escape=percent if it is text"
			return fmt.Errorf(message, undefined)
		}
	}
	return k.set(s, g.Rest, g.Values)
}

// undefinedMacro returns the name of an unexpanded macro in text, or "". If the key holds a command, text
// such as $(date) is meant for the shell, so only a name in capitals counts as a macro.
func (k *settingKey) undefinedMacro(text string) string {
	for part := range strings.SplitAfterSeq(text, ")") {
		name, _, found := macro.Undefined(part)
		if found && (k.kind != command || name == strings.ToUpper(name)) {
			return name
		}
	}
	return ""
}

// describe calls add for each set line that is needed to reproduce s, and warns of values that
// no line can express. It returns the settings that those lines give.
func (s *Settings) describe(add func(name string, values ...string), warn func(message string)) *Settings {
	described := new(Settings)
	for _, k := range settingKeys() {
		// A key such as label.NAME stands for a family of settings, and rest holds the text in place of NAME.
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

// setLiteral applies values that come from an image. It fails if no line could give those values.
func (s *Settings) setLiteral(k *settingKey, rest string, values []string) error {
	if rest == "" && strings.HasSuffix(k.name, "NAME") {
		return errors.New("its name is empty")
	}
	return s.set(k, setting.Given{Rest: rest, Values: values, Literal: true})
}
