package setting_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/internal/setting"
	"mogrify/lexer"
	"mogrify/testdata/sample"
)

func TestResolve(t *testing.T) {
	type result struct {
		Size          int64
		Quiet         bool
		List          string
		From, Message string
	}
	for _, tt := range []struct {
		lines, words string
		flag         int64
		strict       bool
		want         result
	}{
		{want: result{From: "default"}},
		{lines: "f.size=1 f.size=2K g.size=3", want: result{Size: 2048, From: "in:2"}},
		{lines: "f.size=1", flag: 5, want: result{Size: 5, From: "flag"}},
		{lines: "f.size=1", flag: 5, words: "size=6", want: result{Size: 6, From: "flag"}},
		{words: "f.size=7 g.size=8 list=a", want: result{Size: 7, From: "flag"}},
		{
			lines: "f.quiet=true f.list=a", words: "f.list=b f.list=c",
			want: result{Quiet: true, List: "b,c", From: "default"},
		},
		{lines: "f.quiet=true", words: "quiet=false", want: result{From: "default"}},
		{
			lines: "f.szie=1",
			want:  result{From: "default", Message: `in:1: the setting f.szie has no effect (did you mean "size"?)`},
		},
		{
			lines: "f.other=1", strict: true,
			want: result{Message: "in:1: unknown setting f.other; after f. there are size, quiet, list"},
		},
		{
			lines: "f.quiet=yes",
			want:  result{Message: "in:1: f.quiet: it is a switch, so its value can only be true or false"},
		},
		{words: "size", want: result{Message: "-X size: it needs a value: size=SIZE"}},
	} {
		got := result{Size: tt.flag}
		r := setting.Resolver{Words: strings.Fields(tt.words), Warn: func(message string) { got.Message = message }}
		for i, text := range strings.Fields(tt.lines) {
			var line lexer.Action
			sample.Check(t, line.Parse("set "+text, lexer.Position{File: "in", Line: i + 1}))
			r.Lines = append(r.Lines, line)
		}
		origins, err := r.Resolve(setting.Table{Format: "f", Strict: tt.strict, Specs: []setting.Spec{
			{Name: "size", Value: "SIZE", Short: true, Field: setting.Size(&got.Size)},
			{Name: "quiet", Short: true, Field: setting.Switch(&got.Quiet)},
			{Name: "list", Value: "WORD", Many: true, Field: setting.Text(&got.List)},
		}})
		switch origin := origins["size"]; {
		case err != nil:
			got.Message = err.Error()
		case origin.IsFlag:
			got.From = "flag"
		case origin.Line.File != "":
			got.From = fmt.Sprint(origin.Line)
		default:
			got.From = "default"
		}
		if diff := cmp.Diff(tt.want, got); diff != "" {
			t.Errorf("%q, %q (-want +got):\n%s", tt.lines, tt.words, diff)
		}
	}
}
