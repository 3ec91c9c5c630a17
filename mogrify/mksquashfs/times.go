package mksquashfs

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"os/exec"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// newestTime is the word that a time option takes, as in -mkfs-time inode, to mean the time of the newest entry.
const newestTime = "inode"

// parseTime reads seconds since 1970, or else has date(1) read the text.
func parseTime(ctx context.Context, text string) (int64, error) {
	digits := text
	if strings.Trim(text, "0123456789") != "" {
		out, _ := exec.CommandContext(ctx, "date", "-d", text, "+%s").Output() // A failure leaves no digits.
		digits = strings.TrimSpace(string(out))
	}
	seconds, err := strconv.ParseUint(digits, 10, 32)
	if err != nil {
		return 0, fmt.Errorf("%q is neither seconds nor a date that date(1) reads, from 1970 to 2106",
			lexer.Shorten(text))
	}
	return int64(seconds), nil
}

// setTimes translates the options for the times of the entries, and for the time of the image.
func (t *translation) setTimes(ctx context.Context) error {
	name, arg := t.last("-inode-time", "-repro-time")
	when := "true"
	if name == "" {
		name, arg = t.last("-root-time")
		when = rootTest
	}
	if name != "" {
		if err := t.addTimeRule(ctx, arg, when); err != nil {
			return err
		}
	}

	imageTime := t.env.Epoch
	if name, arg := t.last("-mkfs-time", "-repro-time"); name != "" && arg.value != newestTime {
		seconds, err := arg.time(ctx)
		if err != nil {
			return err
		}
		imageTime = &seconds
	} else if name != "" || t.has("-repro") {
		imageTime = nil // The writer then takes the time of the newest entry.
	}
	if imageTime != nil && *imageTime > math.MaxUint32 {
		return fmt.Errorf("SOURCE_DATE_EPOCH is %d, and squashfs holds only times up to 2106", *imageTime)
	}
	if imageTime != nil {
		t.Options.Squashfs.Time.Value = *imageTime
		t.Options.Squashfs.Time.IsSet = true
	}
	return nil
}

// addTimeRule adds a rule that gives the time in arg to the entries that pass the given test.
func (t *translation) addTimeRule(ctx context.Context, arg argument, test string) error {
	if arg.value == newestTime { // The newest time is known only after the other rules have run.
		return t.addRule(arg.pos, afterXattrs, test, "touch-newest")
	}
	seconds, err := arg.time(ctx)
	if err != nil {
		return err
	}
	return t.addRule(arg.pos, afterXattrs, test, "set", "timestamp", tree.FormatTime(seconds))
}

// time parses the value of a time option, and returns seconds since 1970.
func (a argument) time(ctx context.Context) (int64, error) {
	seconds, err := parseTime(ctx, a.value)
	return seconds, lexer.Position{File: a.spelling()}.Wrap(err)
}

// clampTimes changes each time that squashfs cannot hold to the nearest time that it can hold.
func (t *translation) clampTimes() {
	var first *tree.Node
	count := 0
	for n := range t.root.All() {
		if clamped := min(max(n.Time, 0), math.MaxUint32); n.Time != tree.NoTime && n.Time != clamped {
			n.Time = clamped
			first = cmp.Or(first, n)
			count++
		}
	}
	if first != nil {
		t.env.Warn(fmt.Sprintf("squashfs holds only times from 1970 to 2106, so %q gets the nearest of those times; "+
			"entries affected: %d", first.Path(), count))
	}
}
