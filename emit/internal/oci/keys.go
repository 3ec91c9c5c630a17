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
	name string
	form form
	set  func(s *Settings, rest string, values []string) error
	get  func(s *Settings, line lineFunc)
}

type lineFunc = func(rest string, values ...string)

type form int

const (
	oneValue form = iota
	manyValues
	command // words, which may be for a shell
)

func keys() []key {
	return []key{
		{"platform", oneValue, setPlatform, func(s *Settings, line lineFunc) { line("", s.config.String()) }},
		{"tag", manyValues, setTags, func(*Settings, lineFunc) {}}, // an image that is made from another must not take its name
		textKey("author", func(s *Settings) *string { return &s.config.Author }),
		wordsKey("entrypoint", func(p *process) *[]string { return &p.Entrypoint }),
		wordsKey("cmd", func(p *process) *[]string { return &p.Cmd }),
		{"env", manyValues, setEnv, getEnv},
		textKey("user", func(s *Settings) *string { return &s.config.Process.User }),
		textKey("workdir", func(s *Settings) *string { return &s.config.Process.WorkingDir }),
		textKey("stop-signal", func(s *Settings) *string { return &s.config.Process.StopSignal }),
		setKey("port", parsePort, func(p *process) *map[string]struct{} { return &p.ExposedPorts }),
		setKey("volume", parseVolume, func(p *process) *map[string]struct{} { return &p.Volumes }),
		mapKey("label.NAME", func(s *Settings) *map[string]string { return &s.config.Process.Labels }),
		mapKey("annotation.NAME", func(s *Settings) *map[string]string { return &s.annotations }),
		{"healthcheck", command, setHealthcheck, getHealthcheck},
		wordsKey("shell", func(p *process) *[]string { return &p.Shell }),
		wordsKey("onbuild", func(p *process) *[]string { return &p.OnBuild }),
	}
}

func textKey(name string, field func(*Settings) *string) key {
	set := func(s *Settings, _ string, values []string) error {
		*field(s) = values[0]
		return nil
	}
	return key{name, oneValue, set, func(s *Settings, line lineFunc) { line("", *field(s)) }}
}

// wordsKey is a list that the last line gives. One empty word clears it.
func wordsKey(name string, field func(*process) *[]string) key {
	set := func(s *Settings, _ string, words []string) error {
		if slices.Equal(words, []string{""}) {
			words = nil
		}
		*field(&s.config.Process) = words
		return nil
	}
	return key{name, command, set, func(s *Settings, line lineFunc) { line("", *field(&s.config.Process)...) }}
}

// setKey is a set that every line adds to.
func setKey(name string, parse func(string) (string, error), field func(*process) *map[string]struct{}) key {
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
	return key{name, manyValues, set, get}
}

func mapKey(name string, field func(*Settings) *map[string]string) key {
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
	return key{name, oneValue, set, get}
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
