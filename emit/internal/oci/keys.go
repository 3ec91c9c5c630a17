package oci

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// A key is one row of the table of settings. Rest is the text in place of NAME.
type key struct {
	about
	form form
	set  func(s *Settings, rest string, values []string) error
	get  func(s *Settings, line lineFunc)
}

// about is what help says of a key.
type about struct{ name, value, help string }

type lineFunc = func(rest string, values ...string)

type form int

const (
	oneValue form = iota
	manyValues
	command // words, which may be for a shell
)

func keys() []key {
	return []key{
		{about{"platform", "OS/ARCH", "the platform (default: linux on this architecture)"}, oneValue, setPlatform, func(s *Settings, line lineFunc) { line("", s.config.String()) }},
		// An image that is made from another must not take its name.
		{about{"tag", "NAME", "a tag or a full name (default: latest)"}, manyValues, setTags, func(*Settings, lineFunc) {}},
		textKey(about{"author", "TEXT", "the author"}, func(s *Settings) *string { return &s.config.Author }),
		wordsKey(about{"entrypoint", "WORD", "a word of the entrypoint"}, func(p *process) *[]string { return &p.Entrypoint }),
		wordsKey(about{"cmd", "WORD", "a word of the command"}, func(p *process) *[]string { return &p.Cmd }),
		{about{"env", "NAME=VALUE", "a variable"}, manyValues, setEnv, getEnv},
		textKey(about{"user", "USER", "the user to run as"}, func(s *Settings) *string { return &s.config.Process.User }),
		textKey(about{"workdir", "DIR", "the working directory"}, func(s *Settings) *string { return &s.config.Process.WorkingDir }),
		textKey(about{"stop-signal", "SIGNAL", "the signal that stops it"}, func(s *Settings) *string { return &s.config.Process.StopSignal }),
		setKey(about{"port", "PORT", "a port to expose"}, parsePort, func(p *process) *map[string]struct{} { return &p.ExposedPorts }),
		setKey(about{"volume", "DIR", "a volume"}, parseVolume, func(p *process) *map[string]struct{} { return &p.Volumes }),
		mapKey(about{"label.NAME", "TEXT", "a label"}, func(s *Settings) *map[string]string { return &s.config.Process.Labels }),
		mapKey(about{"annotation.NAME", "TEXT", "an annotation of the manifest"}, func(s *Settings) *map[string]string { return &s.annotations }),
		{about{"healthcheck", "JSON", "the health check"}, command, setHealthcheck, getHealthcheck},
		wordsKey(about{"shell", "WORD", "a word of the shell for builds"}, func(p *process) *[]string { return &p.Shell }),
		wordsKey(about{"onbuild", "TEXT", "an instruction for builds on top of it"}, func(p *process) *[]string { return &p.OnBuild }),
	}
}

func textKey(a about, field func(*Settings) *string) key {
	set := func(s *Settings, _ string, values []string) error {
		*field(s) = values[0]
		return nil
	}
	return key{a, oneValue, set, func(s *Settings, line lineFunc) { line("", *field(s)) }}
}

// wordsKey is a list that the last line gives. One empty word clears it.
func wordsKey(a about, field func(*process) *[]string) key {
	set := func(s *Settings, _ string, words []string) error {
		if slices.Equal(words, []string{""}) {
			words = nil
		}
		*field(&s.config.Process) = words
		return nil
	}
	return key{a, command, set, func(s *Settings, line lineFunc) { line("", *field(&s.config.Process)...) }}
}

// setKey is a set that every line adds to.
func setKey(a about, parse func(string) (string, error), field func(*process) *map[string]struct{}) key {
	set := func(s *Settings, _ string, values []string) error {
		members := field(&s.config.Process)
		if *members == nil {
			*members = map[string]struct{}{}
		}
		for _, value := range values {
			member, err := parse(value)
			if err != nil {
				return err
			}
			(*members)[member] = struct{}{}
		}
		return nil
	}
	get := func(s *Settings, line lineFunc) {
		for _, member := range slices.Sorted(maps.Keys(*field(&s.config.Process))) {
			line("", member)
		}
	}
	return key{a, manyValues, set, get}
}

func mapKey(a about, field func(*Settings) *map[string]string) key {
	set := func(s *Settings, rest string, values []string) error {
		if *field(s) == nil {
			*field(s) = map[string]string{}
		}
		(*field(s))[rest] = values[0]
		return nil
	}
	get := func(s *Settings, line lineFunc) {
		for _, rest := range slices.Sorted(maps.Keys(*field(s))) {
			line(rest, (*field(s))[rest])
		}
	}
	return key{a, oneValue, set, get}
}

func setPlatform(s *Settings, _ string, values []string) (err error) {
	s.config.platform, err = parsePlatform(values[0])
	return err
}

func setTags(s *Settings, _ string, values []string) error {
	s.tags = nil
	for _, value := range values {
		tag, err := parseReference(value)
		if err != nil {
			return err
		}
		if !slices.Contains(s.tags, tag) {
			s.tags = append(s.tags, tag)
		}
	}
	return nil
}

func setEnv(s *Settings, _ string, values []string) error {
	env := &s.config.Process.Env
	if s.variables == nil {
		s.variables = map[string]int{}
	}
	for _, value := range values {
		name, _, hasValue := strings.Cut(value, "=")
		if name == "" || !hasValue {
			return fmt.Errorf("%q is not NAME=VALUE", lexer.Shorten(value))
		}
		i, isSet := s.variables[name]
		if isSet {
			(*env)[i] = value
		} else {
			s.variables[name] = len(*env)
			*env = append(*env, value)
		}
	}
	return nil
}

func getEnv(s *Settings, line lineFunc) {
	for _, value := range s.config.Process.Env {
		line("", value)
	}
}

func parsePort(text string) (string, error) {
	numbers, protocol, _ := strings.Cut(text, "/")
	protocol = cmp.Or(strings.ToLower(protocol), "tcp")
	valid := protocol == "tcp" || protocol == "udp" || protocol == "sctp"
	for _, number := range strings.SplitN(numbers, "-", 2) { // podman keeps a range as one
		_, err := strconv.ParseUint(number, 10, 16)
		valid = valid && err == nil
	}
	if !valid {
		return "", fmt.Errorf("%q is not a port such as 80, 80/tcp or 53/udp", lexer.Shorten(text))
	}
	return numbers + "/" + protocol, nil
}

func parseVolume(path string) (string, error) {
	if path == "" {
		return "", errors.New("the path is empty")
	}
	return path, nil
}

func setHealthcheck(s *Settings, _ string, values []string) error {
	s.config.Process.Healthcheck = nil
	if slices.Equal(values, []string{""}) {
		return nil
	}
	if len(values) != 1 || !json.Valid([]byte(values[0])) {
		return errors.New(`it takes one JSON object, such as {"Test":["CMD","/bin/check"]}`)
	}
	decoder := json.NewDecoder(strings.NewReader(values[0]))
	decoder.DisallowUnknownFields()
	return decoder.Decode(&s.config.Process.Healthcheck)
}

func getHealthcheck(s *Settings, line lineFunc) {
	if check := s.config.Process.Healthcheck; check != nil {
		line("", string(encode(check)))
	}
}
