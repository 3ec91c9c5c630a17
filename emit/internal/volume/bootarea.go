package volume

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strconv"
	"strings"
)

// The area before a filesystem's own structures is mostly zeros. As the value of a
// setting, it is a list of the other runs, each as OFFSET:BASE64 with commas between.

// FormatRuns returns the runs of data, which starts at offset in its area.
func FormatRuns(data []byte, offset int64) (runs []string) {
	gap := make([]byte, 16) // Fewer zeros do not end a run.
	for {
		rest := bytes.TrimLeft(data, "\x00")
		if len(rest) == 0 {
			return runs
		}
		offset += int64(len(data) - len(rest))
		run, _, _ := bytes.Cut(rest, gap)
		run = bytes.TrimRight(run, "\x00")
		runs = append(runs, fmt.Sprintf("%d:%s", offset, base64.RawURLEncoding.EncodeToString(run)))
		data, offset = rest[len(run):], offset+int64(len(run))
	}
}

// ParseRuns returns the bytes up to the end of the last run. The word none stands for no run.
func ParseRuns(text string, most int64) (string, error) {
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
		case int64(offset)+int64(len(data)) > most:
			return "", fmt.Errorf("it must end within %d bytes", most)
		}
		area = append(area, make([]byte, int(offset)-len(area))...)
		area = append(area, data...)
	}
	return string(area), nil
}
