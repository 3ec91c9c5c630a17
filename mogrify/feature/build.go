package feature

import (
	"cmp"
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// A build is the state of one compilation of a [Set].
type build struct {
	*Set
	Options                // a copy of the set's options, with the repository's defaults filled in
	lines   []lexer.Action // the output so far
}

// repository returns the directory that holds the directory of features.
func (s *Set) repository() string { return filepath.Join(s.options.Dir, "..") }

// newBuild starts a build, and gives each empty option its default from the repository.
func (s *Set) newBuild(ctx context.Context) (*build, error) {
	b := &build{Set: s, Options: s.options}
	defaults := []struct {
		script string
		option *string
	}{
		{"get_version", &b.Version},
		{"get_repo", &b.Mirror},
		{"get_timestamp", &b.Timestamp},
		{"get_commit", &b.Commit},
	}
	for _, d := range defaults {
		if err := b.defaultFromScript(ctx, d.script, d.option); err != nil {
			return nil, err
		}
	}
	// The timestamp is parsed only to check it. 40 bits reach beyond the year 30,000.
	if _, err := strconv.ParseUint(cmp.Or(b.Timestamp, "0"), 10, 40); err != nil {
		return nil, fmt.Errorf("the timestamp %q, from --timestamp or get_timestamp, is not seconds since 1970",
			b.Timestamp)
	}
	keyring := filepath.Join(s.repository(), "keyring.gpg")
	if _, err := os.Lstat(keyring); err == nil {
		b.Keyring = cmp.Or(b.Keyring, keyring)
	}
	b.Suite = cmp.Or(b.Suite, b.Version)
	return b, nil
}

// defaultFromScript sets an empty option to the word that a script in the repository
// prints. It does nothing if the option has a value or the script does not exist.
func (b *build) defaultFromScript(ctx context.Context, script string, option *string) error {
	path := filepath.Join(b.repository(), script)
	if _, err := os.Lstat(path); err != nil || *option != "" {
		return nil //nolint:nilerr // Every script is optional.
	}
	output, err := b.runScript(ctx, path, "", nil) // The script gets no input and no extra variables.
	if err != nil {
		return err
	}
	*option = lexer.Trim(output)
	if strings.ContainsAny(*option, " \t\n") {
		return fmt.Errorf("%s must print one word, not %q", path, lexer.Shorten(*option))
	}
	if *option == "" {
		b.Warn(path + " printed nothing, so it counts as missing")
	}
	return nil
}

// A variable is an environment variable.
type variable struct{ name, value string }

// variables returns the BUILDER_ variables, which scripts and package lists can use.
func (b *build) variables() []variable {
	return []variable{
		{"BUILDER_CNAME", b.cname()},
		{"BUILDER_CNAME_BASE", b.baseName()},
		{"BUILDER_VERSION", b.Version},
		{"BUILDER_ARCH", b.Arch},
		{"BUILDER_TIMESTAMP", cmp.Or(b.Timestamp, "0")},
		{"BUILDER_COMMIT", cmp.Or(b.Commit, "local")},
		{"BUILDER_FEATURES", strings.Join(b.Features(), ",")},
		{"BUILDER_FEATURES_PLATFORMS", strings.Join(b.namesOfKind(platform), ",")},
		{"BUILDER_FEATURES_ELEMENTS", strings.Join(b.namesOfKind(element), ",")},
		{"BUILDER_FEATURES_FLAGS", strings.Join(b.namesOfKind(flag), ",")},
	}
}

// environment returns the BUILDER_ variables in the form NAME=VALUE.
func (b *build) environment() (env []string) {
	for _, v := range b.variables() {
		env = append(env, v.name+"="+v.value)
	}
	return env
}
