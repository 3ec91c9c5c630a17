package mksquashfs

import (
	"context"
	"fmt"
	"os/exec"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify"
	"mogrify/transform/tree"
)

// newest is the time that stands for that of the newest entry.
const newest = "inode"

// parseTime reads seconds since 1970, or else has date(1) read the text.
func parseTime(ctx context.Context, text string) (int64, error) {
	digits := text
	if strings.Trim(text, "0123456789") != "" {
		out, _ := exec.CommandContext(ctx, "date", "-d", text, "+%s").Output()
		digits = strings.TrimSpace(string(out))
	}
	seconds, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is neither seconds nor a date that date(1) reads, from 1970 to 2106", lexer.Shorten(text))
	}
	return int64(seconds), nil
}

func (t *translation) setTimes(ctx context.Context) error {
	name, arg := t.last("-inode-time", "-repro-time")
	when := "true"
	if name == "" {
		name, arg = t.last("-root-time")
		when = isRoot
	}
	if name != "" {
		seconds, err := t.time(ctx, arg)
		if err != nil {
			return err
		}
		if err := t.addRule(arg.pos, afterXattrs, when, "set", "timestamp", tree.FormatTime(seconds)); err != nil {
			return err
		}
	}

	image := t.env.Epoch
	if name, arg := t.last("-mkfs-time", "-repro-time"); name != "" && arg.value != newest {
		seconds, err := t.time(ctx, arg)
		if image = &seconds; err != nil {
			return err
		}
	} else if name != "" || t.has("-repro") {
		image = nil
	}
	if image != nil {
		t.Options.Tuning = append(t.Options.Tuning, "time="+strconv.FormatInt(*image, 10))
	}
	return nil
}

func (t *translation) time(ctx context.Context, arg argument) (int64, error) {
	if arg.value != newest {
		seconds, err := parseTime(ctx, arg.value)
		return seconds, lexer.Position{File: arg.pos.File}.Wrap(err)
	}
	// What the rules drop does not count, and only running them tells what that is.
	img, err := mogrify.Resolve(ctx, mogrify.Input{Actions: t.stream}, mogrify.Options{AllowExec: true, HostNames: true, BlockSize: t.Options.BlockSize})
	if err != nil {
		return 0, err
	}
	defer img.Close()
	return img.Root().Newest(), nil
}
