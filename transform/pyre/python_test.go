package pyre

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os/exec"
	"strings"
	"testing"
	"unicode"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
)

var (
	seed     = flag.Uint64("seed", 1, "the seed of the generated patterns")
	patterns = flag.Int("patterns", 5000, "how many patterns to generate")
)

// A trial is a pattern and a replacement, with the texts to try them on.
type trial struct {
	Pattern, Replacement string
	Texts                []string
}

// An outcome is everything that a pattern does with one text.
type outcome struct {
	Match, Search bool
	Groups        []Group
	Replaced      *string // nil if the replacement is bad
}

// oracle is a Python program that prints the outcomes of each trial. They are empty for a
// bad pattern, and null where this version of the re module cannot be trusted.
const oracle = `
import json, re, sys, warnings
warnings.simplefilter("ignore")

def outcome(pattern, replacement, text):
    m = pattern.match(text)
    groups = [{"Text": g or "", "Matched": g is not None} for g in m.groups()] if m else []
    try:
        replaced = pattern.sub(replacement, text)
    except (re.error, IndexError):
        replaced = None
    return {"Match": bool(m), "Search": bool(pattern.search(text)), "Groups": groups or None, "Replaced": replaced}

def outcomes(trial):
    # Possessive quantifiers hang or fail before 3.11.5, and 3.14 changes \B.
    if sys.version_info < (3, 11, 5) and re.search(r"[*+?}]\+|\(\?>", trial["Pattern"]):
        return None
    if sys.version_info >= (3, 14) and r"\B" in trial["Pattern"]:
        return None
    try:
        pattern = re.compile(trial["Pattern"])
        return [outcome(pattern, trial["Replacement"], text) for text in trial["Texts"]]
    except (re.error, OverflowError, ValueError):
        return []
    except (SystemError, RuntimeError):
        return None

json.dump([outcomes(trial) for trial in json.load(sys.stdin)], sys.stdout)
`

func (tr trial) outcomes(t *testing.T) []outcome {
	t.Helper()
	outcomes := []outcome{}
	re, err := Compile(tr.Pattern)
	if err != nil {
		return outcomes
	}
	for _, text := range tr.Texts {
		var o outcome
		o.Match, err = re.Match(text)
		if err != nil {
			t.Error(err)
		}
		o.Search, _ = re.Search(text)
		o.Groups, _ = re.AppendGroups(nil, text)
		if replaced, err := re.Replacer(tr.Replacement).Replace(text); err == nil {
			o.Replaced = &replaced
		}
		outcomes = append(outcomes, o)
	}
	return outcomes
}

func TestAgreesWithPython(t *testing.T) {
	g := newGenerator(*seed)
	trials := make([]trial, *patterns)
	for i := range trials {
		trials[i] = trial{g.pattern(), g.replacement(), []string{g.text(), g.text(), g.text(), g.text()}}
	}
	compareWithPython(t, trials)
}

// TestIgnoresCaseAsPython replaces each letter, alone and in classes, in a text of all
// the letters whose case mappings could be related to that letter.
func TestIgnoresCaseAsPython(t *testing.T) {
	const odd = "Ii\u0130\u0131\u0390\u1fd3\u03b0\u1fe3\ufb05\ufb06"
	var trials []trial
	for r := range rune(0x10000) {
		caseless := unicode.SimpleFold(r) == r && !strings.ContainsRune(odd, r)
		// The scripts in these ranges have gained letters in recent versions of Unicode.
		unstable := 0x600 <= r && r < 0x1c00 || 0x2200 <= r && r < 0xfb00
		if caseless || unstable {
			continue
		}
		text := string(r) + odd
		for other := unicode.SimpleFold(r); other != r; other = unicode.SimpleFold(other) {
			text += string(other)
		}
		for _, form := range []string{"(?i)%c", "(?i)[%c_]", "(?i)[^%c_]", "(?ai)%c"} {
			trials = append(trials, trial{fmt.Sprintf(form, r), "-", []string{text}})
		}
	}
	compareWithPython(t, trials)
}

func compareWithPython(t *testing.T, trials []trial) {
	t.Helper()
	need.Tools(t, "python3")
	input, err := json.Marshal(trials)
	if err != nil {
		t.Fatal(err)
	}
	python := exec.CommandContext(t.Context(), "python3", "-I", "-X", "utf8", "-c", oracle)
	python.Stdin = bytes.NewReader(input)
	output, err := python.Output()
	var answers [][]outcome
	if err == nil {
		err = json.Unmarshal(output, &answers)
	}
	if err != nil {
		t.Fatal(err)
	}

	matched := 0
	for i, tr := range trials {
		want, got := answers[i], tr.outcomes(t)
		if want == nil {
			continue
		}
		if len(got) != len(want) {
			t.Errorf("%#q: valid is %v, but in Python %v", tr.Pattern, len(got) > 0, len(want) > 0)
			continue
		}
		for j := range want {
			if !cmp.Equal(want[j], got[j]) {
				w, _ := json.Marshal(want[j])
				g, _ := json.Marshal(got[j])
				t.Errorf("%#q -> %#q on %q:\n got %s\nwant %s", tr.Pattern, tr.Replacement, tr.Texts[j], g, w)
				break
			}
			if want[j].Match {
				matched++
			}
		}
	}
	if matched < len(trials)/4 {
		t.Errorf("only %d matches in %d trials", matched, len(trials))
	}
}
