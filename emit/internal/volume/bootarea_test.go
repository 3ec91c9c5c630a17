package volume

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/sample"
)

func TestRuns(t *testing.T) {
	zeros := strings.Repeat("\x00", 16)
	for area, want := range map[string]string{
		"abc":                     "0:YWJj",
		"\x00\x00a\x00c" + zeros:  "2:YQBj",
		"abc" + zeros + "\x00abc": "0:YWJj,20:YWJj",
	} {
		text := strings.Join(FormatRuns([]byte(area), 0), ",")
		again, err := ParseRuns(text, 23)
		sample.Check(t, err)
		if d := cmp.Diff([]string{want, strings.TrimRight(area, "\x00")}, []string{text, again}); d != "" {
			t.Errorf("%q (-want +got):\n%s", area, d)
		}
	}
	for _, text := range []string{"", "0", "-1:YWJj", "0:!", "0:YWJj,2:YWJj", "21:YWJj"} {
		if _, err := ParseRuns(text, 23); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}
