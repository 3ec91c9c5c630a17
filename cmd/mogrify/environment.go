package main

import (
	"fmt"
	"os"
	"strconv"
)

const (
	cacheVariable = "MOGRIFY_CACHE"
	epochVariable = "SOURCE_DATE_EPOCH"
)

// environmentHelp returns the help on environment variables for the commands that write images or lines.
func environmentHelp() []table {
	return environmentWith("seconds since 1970; later times in the image are clamped to this time")
}

// environmentWith returns the help on environment variables, with epochHelp as the text for SOURCE_DATE_EPOCH.
func environmentWith(epochHelp string) []table {
	return []table{{"Environment", [][2]string{
		{cacheVariable, "the default of --cache"},
		{epochVariable, epochHelp},
		{"TMPDIR", "the directory for scratch files"},
	}}}
}

// sourceDateEpoch returns the value of SOURCE_DATE_EPOCH, or nil if that is unset or empty.
func sourceDateEpoch() (*int64, error) {
	text := os.Getenv(epochVariable)
	if text == "" {
		return nil, nil
	}
	seconds, err := strconv.ParseUint(text, 10, 63) // A number of 63 bits fits in an int64.
	if err != nil {
		return nil, fmt.Errorf("%s is %q, which is not a number of seconds", epochVariable, text)
	}
	return new(int64(seconds)), nil
}
