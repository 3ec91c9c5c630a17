package volume

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The boot area, which precedes a filesystem's own structures, is mostly zeros. A setting
// stores it as a list of the runs that are not zeros, each as OFFSET:BASE64, separated by commas.

// FormatRuns encodes the runs in data. The argument offset says where data starts in the boot area.
func FormatRuns(data []byte, offset int64) (runs []string) {
	gap := make([]byte, 16) // A run ends only at this many zeros in a row.
	for {
		rest := bytes.TrimLeft(data, "\x00")
		if len(rest) == 0 {
			return runs
		}
		offset += int64(len(data) - len(rest))
		run, _, _ := bytes.Cut(rest, gap)
		run = bytes.TrimRight(run, "\x00")
		runs = append(runs, fmt.Sprintf("%d:%s", offset, base64.RawURLEncoding.EncodeToString(run)))
		data = rest[len(run):]
		offset += int64(len(run))
	}
}

// ParseRuns decodes a list of runs, and returns the boot area up to the end of the last run.
// The area may have at most limit bytes. The word none stands for an empty list.
func ParseRuns(text string, limit int64) (string, error) {
	if text == "none" {
		return "", nil
	}
	var area []byte
	for run := range strings.SplitSeq(text, ",") {
		number, encoded, _ := strings.Cut(run, ":")
		offset, errOffset := strconv.ParseUint(number, 10, 32)
		data, errData := base64.RawURLEncoding.DecodeString(encoded)
		switch {
		case errOffset != nil || errData != nil || len(data) == 0 || offset < uint64(len(area)):
			return "", errors.New("it must be none, or a list of OFFSET:BASE64 as scan prints it")
		case int64(offset)+int64(len(data)) > limit:
			return "", fmt.Errorf("it must end within %d bytes", limit)
		}
		area = append(area, make([]byte, int(offset)-len(area))...)
		area = append(area, data...)
	}
	return string(area), nil
}
