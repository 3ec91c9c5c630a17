package mogrify

import (
	"context"
	"errors"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

// requirementsProgram is a bash script that sources each of its arguments. Those files set
// elements of the array "requirements", which the script then prints as KEY=VALUE lines.
const requirementsProgram = `set -euo pipefail
declare -A requirements=([arch]=${BUILDER_ARCH-})
for mogrify_file; do source "$mogrify_file" >&2; done
for mogrify_key in "${!requirements[@]}"; do printf '%s=%s\n' "$mogrify_key" "${requirements[$mogrify_key]}"; done`

// checkRequirements returns an error if a .requirements output cannot be made. The input must come
// from Garden Linux features. If those features have shell files that set requirements, the files
// must exist and be fit for bash to source, and AllowExec must be set.
func (img *Image) checkRequirements() error {
	files := img.setting("builder.requirements")
	if img.variable("BUILDER_ARCH") == "" {
		return errors.New("only the lines of features can make a .requirements")
	}
	if files != nil && !img.options.AllowExec {
		return errNeedsAllowExec(&lexer.Action{Pos: lexer.Position{File: files[0], Line: 1}}, "making .requirements")
	}
	for _, name := range files {
		file, err := img.store.Find(name)
		if err != nil {
			return err
		}
		img.store.Protect(file.HostPath())
		if err := provision.CheckSourced(file.HostPath()); err != nil {
			return err
		}
	}
	return nil
}

// requirements returns the text of a .requirements, in which the features say what a machine
// needs to run the image.
func (img *Image) requirements(ctx context.Context) ([]byte, error) {
	files := img.setting("builder.requirements")
	if files == nil {
		return []byte("arch=" + img.variable("BUILDER_ARCH") + "\n"), nil
	}
	answer, err := img.newRunner().Bash(ctx, requirementsProgram, files)
	// The program always prints at least the key arch, unless a file that it sources has called exit.
	if err == nil && answer == nil {
		err = errors.New("one of its files has ended the shell; write return instead of exit")
	}
	lines := slices.Sorted(strings.Lines(string(answer)))
	return []byte(strings.Join(lines, "")), err
}
