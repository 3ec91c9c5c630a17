package feature

// This file handles the files that the builder sources with bash: build.config,
// requirements.defs and requirements.mod.

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

// tempfsSize sources build.config, and returns its variable tempfs_size. Scripts use
// that value as the size of a tmpfs that they mount.
func (b *build) tempfsSize(ctx context.Context) (string, error) {
	const defaultSize = "2G"
	path := filepath.Join(b.repository(), "build.config")
	if _, err := os.Lstat(path); errors.Is(err, os.ErrNotExist) {
		return defaultSize, nil
	}
	if err := provision.CheckSourced(path); err != nil {
		return "", err
	}
	const program = `set -eu; tempfs_size=$1; . ./build.config >&2; echo "$tempfs_size"`
	// The second "bash" becomes $0, and the default size becomes $1.
	cmd := exec.CommandContext(ctx, "bash", "-c", program, "bash", defaultSize)
	output, err := b.runCommand(ctx, path, cmd, nil)
	if err != nil {
		return "", err
	}
	words := strings.Fields(output)
	if len(words) != 1 {
		return "", fmt.Errorf("%s: tempfs_size is a size such as 4G, not %q", path, lexer.Shorten(lexer.Trim(output)))
	}
	return words[0], nil
}

// addRequirements adds a set line that lists requirements.defs and each requirements.mod.
// Those files are sourced later, in that order, to make the output whose extension is .requirements.
func (b *build) addRequirements(context.Context) error {
	files := b.filesNamed("requirements.mod")
	definitions := filepath.Join(b.repository(), "requirements.defs")
	if _, err := os.Lstat(definitions); err == nil {
		files = append([]string{definitions}, files...)
	}
	if files != nil {
		b.addSetting("builder.requirements", files...)
	}
	return nil
}
