package feature

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"syscall"
	"time"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

// A build is a set with the settings that its repository gives.
type build struct {
	*Set
	Options
	lines []lexer.Action
}

func (s *Set) repository() string { return filepath.Join(s.options.Dir, "..") }

// Cname returns the canonical name: the features that no other includes, the
// architecture, and the version if there is one.
func (s *Set) Cname(ctx context.Context) (string, error) {
	b := &build{Set: s, Options: s.options}
	err := b.ask(ctx, "get_version", &b.Version)
	return b.cname(), err
}

func (b *build) cname() string {
	return strings.TrimSuffix(b.baseName()+"-"+b.Arch+"-"+b.Version, "-")
}

func (s *Set) newBuild(ctx context.Context) (*build, error) {
	b := &build{Set: s, Options: s.options}
	err := cmp.Or(b.ask(ctx, "get_version", &b.Version), b.ask(ctx, "get_repo", &b.Mirror),
		b.ask(ctx, "get_timestamp", &b.Timestamp), b.ask(ctx, "get_commit", &b.Commit))
	if err != nil {
		return nil, err
	}
	if _, err := strconv.ParseUint(cmp.Or(b.Timestamp, "0"), 10, 40); err != nil {
		return nil, fmt.Errorf("the timestamp %q, from --timestamp or get_timestamp, is not seconds since 1970", b.Timestamp)
	}
	own := filepath.Join(s.repository(), "keyring.gpg")
	if _, err := os.Lstat(own); err == nil {
		b.Keyring = cmp.Or(b.Keyring, own)
	}
	b.Suite = cmp.Or(b.Suite, b.Version)
	return b, nil
}

// ask fills in a setting that is empty, if the repository has a script for it.
func (b *build) ask(ctx context.Context, script string, setting *string) error {
	path := filepath.Join(b.repository(), script)
	if _, err := os.Lstat(path); err != nil || *setting != "" {
		return nil //nolint:nilerr // every script is optional
	}
	text, err := b.run(ctx, path, "", nil)
	*setting = lexer.Trim(text)
	if err == nil && strings.ContainsAny(*setting, " \t\n") {
		return fmt.Errorf("%s must print one word, not %q", path, lexer.Shorten(*setting))
	}
	if err == nil && *setting == "" {
		b.Warn(path + " printed nothing, so it counts as missing")
	}
	return err
}

// variables returns the names and values that scripts and package lists get.
func (b *build) variables() [][2]string {
	return [][2]string{
		{"BUILDER_CNAME", b.cname()},
		{"BUILDER_CNAME_BASE", b.baseName()},
		{"BUILDER_VERSION", b.Version},
		{"BUILDER_ARCH", b.Arch},
		{"BUILDER_TIMESTAMP", cmp.Or(b.Timestamp, "0")},
		{"BUILDER_COMMIT", cmp.Or(b.Commit, "local")},
		{"BUILDER_FEATURES", strings.Join(b.Features(), ",")},
		{"BUILDER_FEATURES_PLATFORMS", strings.Join(b.ofKind(platform), ",")},
		{"BUILDER_FEATURES_ELEMENTS", strings.Join(b.ofKind(element), ",")},
		{"BUILDER_FEATURES_FLAGS", strings.Join(b.ofKind(flag), ",")},
	}
}

func (b *build) environment() (env []string) {
	for _, v := range b.variables() {
		env = append(env, v[0]+"="+v[1])
	}
	return env
}

// run runs a script in the repository, and returns what it printed.
func (b *build) run(ctx context.Context, path, input string, env []string) (string, error) {
	if err := provision.CheckScript(path); err != nil {
		return "", err
	}
	script, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	start := func(name string, args ...string) (string, error) {
		cmd := exec.CommandContext(ctx, name, args...)
		cmd.Env, cmd.Stdin = env, strings.NewReader(input)
		return b.capture(ctx, path, cmd)
	}
	text, err := start(script)
	if errors.Is(err, syscall.ENOEXEC) { // it has no #! line
		return start("/bin/sh", script)
	}
	return text, err
}

// capture runs cmd for the file at path, in the repository and with cmd.Env added
// to the environment, and returns what it printed.
func (b *build) capture(ctx context.Context, path string, cmd *exec.Cmd) (string, error) {
	var answer provision.Answer
	more := cmd.Env
	cmd.Dir, cmd.Env, cmd.WaitDelay = b.repository(), nil, time.Second
	cmd.Env = append(cmd.Environ(), more...)
	cmd.Stdout, cmd.Stderr = &answer, b.Stderr
	err := cmd.Run()
	text, tooLong := answer.Bytes()
	switch {
	case ctx.Err() != nil:
		return "", context.Cause(ctx)
	case tooLong != nil:
		err = tooLong
	case errors.Is(err, syscall.ENOENT):
		err = errors.New("the program on its #! line is not there")
	}
	if err != nil {
		return "", fmt.Errorf("%s failed: %w", path, err)
	}
	return lexer.ReadText(path, bytes.NewReader(text))
}
