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

// A settingKey is one row of the table of settings. A key's name may end in the placeholder NAME.
// The parameter "rest" of the set function then holds the text that stands in place of NAME. For example,
// the key label.NAME matches oci.label.foo, and rest is "foo".
type settingKey struct {
	keyHelp
	kind valueKind
	set  func(s *Settings, rest string, values []string) error // applies one line
	get  func(s *Settings, line lineFunc)                      // gives the lines for the current value
}

// keyHelp is the name of a key, the placeholder for its value, and its description.
type keyHelp struct{ name, value, help string }

// A lineFunc receives one set line. The argument rest is "" unless the key's name ends in NAME.
type lineFunc = func(rest string, values ...string)

// A valueKind says what values a line may have.
type valueKind int

const (
	oneValue valueKind = iota
	manyValues
	command // A shell may run the values, so a lower-case $(name) in them is not reported as an undefined macro.
)

// settingKeys returns the table of settings, in the order of the help text.
func settingKeys() []settingKey {
	return []settingKey{
		{
			keyHelp{"platform", "OS/ARCH", "the platform (default: linux on this architecture)"},
			oneValue, setPlatform, getPlatform,
		},
		{keyHelp{"tag", "NAME", "a tag or a full name (default: latest)"}, manyValues, setTags, getNoTags},
		textKey(keyHelp{"author", "TEXT", "the author"},
			func(s *Settings) *string { return &s.config.Author }),
		wordsKey(keyHelp{"entrypoint", "WORD", "one argument of the entrypoint; may be repeated"},
			func(p *process) *[]string { return &p.Entrypoint }),
		wordsKey(keyHelp{"cmd", "WORD", "one argument of the command; may be repeated"},
			func(p *process) *[]string { return &p.Cmd }),
		{keyHelp{"env", "NAME=VALUE", "a variable"}, manyValues, setEnv, getEnv},
		textKey(keyHelp{"user", "USER", "the user to run as"},
			func(s *Settings) *string { return &s.config.Process.User }),
		textKey(keyHelp{"workdir", "DIR", "the working directory"},
			func(s *Settings) *string { return &s.config.Process.WorkingDir }),
		textKey(keyHelp{"stop-signal", "SIGNAL", "the signal that stops it"},
			func(s *Settings) *string { return &s.config.Process.StopSignal }),
		membersKey(keyHelp{"port", "PORT", "a port to expose"}, parsePort,
			func(p *process) *map[string]struct{} { return &p.ExposedPorts }),
		membersKey(keyHelp{"volume", "DIR", "a volume"}, parseVolume,
			func(p *process) *map[string]struct{} { return &p.Volumes }),
		mapKey(keyHelp{"label.NAME", "TEXT", "a label"},
			func(s *Settings) *map[string]string { return &s.config.Process.Labels }),
		mapKey(keyHelp{"annotation.NAME", "TEXT", "an annotation of the manifest"},
			func(s *Settings) *map[string]string { return &s.annotations }),
		{keyHelp{"healthcheck", "JSON", "the health check"}, command, setHealthcheck, getHealthcheck},
		wordsKey(keyHelp{"shell", "WORD", "one argument of the shell for builds; may be repeated"},
			func(p *process) *[]string { return &p.Shell }),
		wordsKey(keyHelp{"onbuild", "TEXT", "an instruction for builds on top of it"},
			func(p *process) *[]string { return &p.OnBuild }),
	}
}

// textKey returns a key for one string. The last line wins.
func textKey(help keyHelp, field func(*Settings) *string) settingKey {
	set := func(s *Settings, _ string, values []string) error {
		*field(s) = values[0]
		return nil
	}
	return settingKey{help, oneValue, set, func(s *Settings, line lineFunc) { line("", *field(s)) }}
}

// wordsKey returns a key for a list of words. The last line wins, and a single empty word clears the list.
func wordsKey(help keyHelp, field func(*process) *[]string) settingKey {
	set := func(s *Settings, _ string, words []string) error {
		if slices.Equal(words, []string{""}) {
			words = nil
		}
		*field(&s.config.Process) = words
		return nil
	}
	return settingKey{help, command, set, func(s *Settings, line lineFunc) { line("", *field(&s.config.Process)...) }}
}

// membersKey returns a key for an unordered collection, such as the ports. Every line adds members.
func membersKey(
	help keyHelp, parse func(string) (string, error), field func(*process) *map[string]struct{},
) settingKey {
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
	return settingKey{help, manyValues, set, get}
}

// mapKey returns a key for a map. Each line sets one element: oci.label.foo sets the label foo.
func mapKey(help keyHelp, field func(*Settings) *map[string]string) settingKey {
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
	return settingKey{help, oneValue, set, get}
}

func setPlatform(s *Settings, _ string, values []string) (err error) {
	s.config.platform, err = parsePlatform(values[0])
	return err
}

func getPlatform(s *Settings, line lineFunc) { line("", s.config.String()) }

// getNoTags gives no lines, because a new image must not take the name of the image that it is made from.
func getNoTags(*Settings, lineFunc) {}

func setTags(s *Settings, _ string, values []string) error {
	s.tags = nil
	for _, value := range values {
		tag, err := parseReference(value)
		if err != nil {
			return err
		}
		s.tags = appendUnique(s.tags, tag)
	}
	return nil
}

// setEnv sets variables. A variable that is set again keeps its position in the list.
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
	for _, number := range strings.SplitN(numbers, "-", 2) { // podman stores a range of ports as one member.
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
