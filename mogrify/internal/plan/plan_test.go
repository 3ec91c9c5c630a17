package plan

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// parse returns the sorted steps of some lines, which are numbered from 1 in the file "in".
func parse(t *testing.T, lines ...string) (steps []Step, err error) {
	t.Helper()
	for i, text := range lines {
		var a lexer.Action
		if err := a.Parse(text, lexer.Position{File: "in", Line: i + 1}); err != nil {
			t.Fatal(err)
		}
		s, err := NewStep(&a)
		if err != nil {
			return nil, err
		}
		steps = append(steps, s)
	}
	Sort(steps)
	return steps, nil
}

func TestOrder(t *testing.T) {
	steps, err := parse(t,
		"rule stage=modify when=true do=drop",
		"script a stage=config",
		"dir path=a",
		"script b stage=config priority=-1",
		"package name=a",
		"script c stage=config",
		"dir path=b stage=early",
		"bootstrap suite=sid",
	)
	var got []int
	for _, s := range steps {
		got = append(got, s.Line.Pos.Line)
	}
	if diff := cmp.Diff([]int{8, 7, 5, 3, 4, 2, 6, 1}, got); err != nil || diff != "" {
		t.Error(err, diff)
	}
}

func TestBadSteps(t *testing.T) {
	for line, want := range map[string]string{
		"script a stage=confg":            `in:1: unknown stage "confg"`,
		"script a stage=modify":           "in:1: a script line cannot come after the stage post",
		"script a stage=late priority=up": `in:1: the priority "up"`,
		`package name="linux-$(ARCH)"`:    "in:1: name holds $(ARCH)",
	} {
		if _, err := parse(t, line); err == nil || !strings.HasPrefix(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func TestRulesSeeOnlyEarlierEntries(t *testing.T) {
	steps, err := parse(t, "dir path=after stage=post", "rule stage=remove when=glob(/*) do=drop", "dir path=before")
	if err != nil {
		t.Fatal(err)
	}
	r := &rule.Runner{Tree: tree.New(nil)}
	for _, batch := range Batches(steps) {
		if err := Apply(t.Context(), r, batch); err != nil {
			t.Fatal(err)
		}
	}
	if root := r.Tree.Root; root.Len() != 1 || root.Child("after") == nil {
		t.Errorf("the root holds %v, want only after", root.Children())
	}
}
