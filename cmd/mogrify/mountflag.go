package main

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/spf13/pflag"
)

// A mountFlag is the value of --mount. It collects the mount points of partitions, by their numbers.
type mountFlag struct{ points *map[int]string }

func declareMounts(flags *pflag.FlagSet, points *map[int]string) {
	flags.Var(mountFlag{points}, "mount", "`N=PATH` puts partition N of an input disk at PATH")
}

func (mountFlag) String() string { return "" }

// Type returns pflag's name for a string flag that can be repeated.
func (mountFlag) Type() string { return "stringArray" }

func (m mountFlag) Set(text string) error {
	digits, path, _ := strings.Cut(text, "=")
	number, err := strconv.Atoi(digits)
	if err != nil || number < 1 || !strings.HasPrefix(path, "/") {
		return errors.New("it must be a partition's number and an absolute path, such as 1=/boot")
	}
	if *m.points == nil {
		*m.points = map[int]string{}
	}
	if earlier := (*m.points)[number]; earlier != "" {
		return fmt.Errorf("partition %d is already mounted at %s", number, earlier)
	}
	(*m.points)[number] = path
	return nil
}
