package feature

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"
	"time"

	"mogrify/lexer"
	"mogrify/mogrify/internal/payload"
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/transform/hostpath"
)

// runInSandbox is like [build.runScript], but the script sees the repository at /builder,
// as it would under the builder. That needs a worker and a mount namespace. If either
// is unavailable, runInSandbox falls back on runScript.
func (b *build) runInSandbox(ctx context.Context, path, input string) (string, error) {
	if b.Worker == nil || !sandbox.CanStart(ctx) {
		output, err := b.runScript(ctx, path, input, b.environment())
		// Warn if the script mentions /builder. A script that cannot be read gets no warning.
		if script, _ := os.ReadFile(path); strings.Contains(string(script), "/builder") {
			reason := "this machine does not allow a new mount namespace"
			if b.Worker == nil {
				reason = "Options.Worker is not set"
			}
			b.Warn(path + " has run without /builder, since " + reason)
		}
		return output, err
	}
	if err := provision.CheckScript(path); err != nil {
		return "", err
	}
	// The "set" lines that the build has produced so far give the runner the repository's path and the
	// script's variables.
	runner := provision.Runner{Worker: b.Worker, Store: new(payload.Store), Stderr: b.Stderr, Warn: b.Warn}
	runner.Settings = slices.DeleteFunc(slices.Clone(b.lines), func(a lexer.Action) bool { return a.Type != "set" })
	output, err := runner.Filter(ctx, path, []byte(input))
	if err != nil {
		return "", err
	}
	return lexer.ReadText(path, bytes.NewReader(output))
}

// runScript runs a script in the repository, with input as its standard input and
// env added to its environment. It returns the script's standard output.
func (b *build) runScript(ctx context.Context, path, input string, env []string) (string, error) {
	if err := provision.CheckScript(path); err != nil {
		return "", err
	}
	script, err := hostpath.Abs(path)
	if err != nil {
		return "", err
	}
	run := func(name string, args ...string) (string, error) {
		cmd := exec.CommandContext(ctx, name, args...)
		cmd.Stdin = strings.NewReader(input)
		return b.runCommand(ctx, path, cmd, env)
	}
	output, err := run(script)
	if errors.Is(err, syscall.ENOEXEC) { // The script has no #! line.
		return run("/bin/sh", script)
	}
	return output, err
}

// runCommand runs cmd in the repository, with env added to its environment, and returns
// its standard output. Errors name path, which is the file that cmd runs or sources.
func (b *build) runCommand(ctx context.Context, path string, cmd *exec.Cmd, env []string) (string, error) {
	var stdout provision.LimitedBuffer
	cmd.Dir = b.repository()
	cmd.Env = append(cmd.Environ(), env...) // Environ sets PWD from cmd.Dir.
	cmd.Stdout, cmd.Stderr = &stdout, b.Stderr
	cmd.WaitDelay = time.Second // A background process that holds the output open must not block Run forever.
	err := cmd.Run()
	output, errTooLong := stdout.Bytes()
	switch {
	case ctx.Err() != nil:
		return "", context.Cause(ctx)
	case errTooLong != nil:
		err = errTooLong
	case errors.Is(err, syscall.ENOENT): // The caller has checked that the script itself exists.
		err = errors.New("the program on its #! line is missing")
	}
	if err != nil {
		return "", fmt.Errorf("%s failed: %w", path, err)
	}
	return lexer.ReadText(path, bytes.NewReader(output))
}
