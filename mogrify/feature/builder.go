package feature

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/payload"
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/internal/sandbox"
)

// The builder sources three kinds of file with bash: build.config, and the
// definitions and changes of requirements.

// tempfsSize returns the size that scripts give to the memory they mount.
func (b *build) tempfsSize(ctx context.Context) (string, error) {
	const usual = "2G"
	path := filepath.Join(b.repository(), "build.config")
	if _, err := os.Lstat(path); errors.Is(err, os.ErrNotExist) {
		return usual, nil
	}
	if err := provision.CheckSourced(path); err != nil {
		return "", err
	}
	const program = `set -eu; tempfs_size=$1; . ./build.config >&2; echo "$tempfs_size"`
	text, err := b.capture(ctx, path, exec.CommandContext(ctx, "bash", "-c", program, "bash", usual))
	if err != nil {
		return "", err
	}
	words := strings.Fields(text)
	if len(words) != 1 {
		return "", fmt.Errorf("%s: tempfs_size is a size such as 4G, not %q", path, lexer.Shorten(lexer.Trim(text)))
	}
	return words[0], nil
}

// addRequirements names the files that make .requirements, in their order.
func (b *build) addRequirements(context.Context) error {
	files := b.having("requirements.mod")
	definitions := filepath.Join(b.repository(), "requirements.defs")
	if _, err := os.Lstat(definitions); err == nil {
		files = append([]string{definitions}, files...)
	}
	if files != nil {
		a := b.add("set", "", lexer.Position{}, "name", "builder.requirements")
		a.Add("value", files...)
		a.Protect()
	}
	return nil
}

// filter passes input through a script in the builder's surroundings. Where
// there are no namespaces to make those in, it starts in the repository.
func (b *build) filter(ctx context.Context, path, input string) (string, error) {
	if b.Worker == nil || !sandbox.CanStart(ctx) {
		text, err := b.run(ctx, path, input, b.environment())
		if script, _ := os.ReadFile(path); strings.Contains(string(script), "/builder") {
			b.Warn(path + " has run without /builder, since this machine lets no mount namespace be made")
		}
		return text, err
	}
	if err := provision.CheckScript(path); err != nil {
		return "", err
	}
	runner := provision.Runner{Worker: b.Worker, Store: new(payload.Store), Stderr: b.Stderr, Warn: b.Warn}
	runner.Settings = slices.DeleteFunc(slices.Clone(b.lines), func(a lexer.Action) bool { return a.Type != "set" })
	answer, err := runner.Filter(ctx, path, []byte(input))
	if err != nil {
		return "", err
	}
	return lexer.ReadText(path, bytes.NewReader(answer))
}
