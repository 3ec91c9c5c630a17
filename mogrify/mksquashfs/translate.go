package mksquashfs

import (
	"cmp"
	"context"
	"errors"
	"iter"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// A translation is the state of [Call.Scan] or [Call.Stream].
type translation struct {
	*Call
	asLines bool // whether the tree is passed on as lines, which need a path for every content
	root    *tree.Node
	lines   []lexer.Action // the lines that follow the tree
	rules   []*rule.Rule   // the rules among those lines, parsed
	host    hostFiles

	oldRoot *tree.Node        // the root of the image that is appended to; empty if not appending
	renamed map[string]string // the new names of source entries that clash with a name in oldRoot

	dereferences  []dereference             // the actions that follow symbolic links during the scan
	excludedIDs   map[fileID]lexer.Position // the files that -e and -ef exclude by inode
	pseudo        []*definition             // the pseudo file definitions of -p and -pf
	defined       map[string]*definition    // the definitions by path, except those of xattrs
	defaultParent *definition               // what -pd gives for missing parent directories
	firstPaths    map[fileID]string         // the image path of each unscanned host file that a pseudo link has added
}

// These are the points at which options take effect, before and after the user's actions. Within a
// stage, the lowest priority runs first. The default priority is 0.
var (
	atExclude      = timing{"exclude", ""}
	beforeActions  = timing{"modify", "-1"}
	beforePseudo   = timing{"modify", "1"}
	atPseudo       = timing{"modify", "2"}
	atPseudoModify = timing{"modify", "3"}
	beforeXattrs   = timing{"xattrs", "-1"}
	afterXattrs    = timing{"xattrs", "2"}
)

// A timing is the stage in which a line takes effect, and the line's priority in that stage.
type timing struct{ stage, priority string }

// Scan reads the sources. It returns their tree, which includes the old entries if the call
// appends, and the lines that follow the tree. The lines must be resolved with the host's user
// and group names, and with permission to run programs. Scan also completes c.Options.
func (c *Call) Scan(ctx context.Context) (*infile.Image, iter.Seq[*lexer.Action], error) {
	c.images.SetSpooling(emit.Spooling([]emit.Output{c.Output}, c.Options))
	t := &translation{Call: c}
	if err := t.run(ctx); err != nil {
		return nil, nil, err
	}
	return &infile.Image{Root: t.root, Set: &c.images}, pointersTo(t.lines), nil
}

// Stream is like [Call.Scan], but returns the tree as lines too. Stream cannot append, since
// a line has no way to say that rules must leave an old entry alone.
func (c *Call) Stream(ctx context.Context) (iter.Seq[*lexer.Action], error) {
	if c.Options.Appending {
		return nil, errors.New(c.Output.Path + " exists, and lines cannot append to it; give -noappend to replace it")
	}
	t := &translation{Call: c, asLines: true}
	if err := t.run(ctx); err != nil {
		return nil, err
	}
	return func(yield func(*lexer.Action) bool) {
		for a := range t.root.Lines() {
			if !yield(a) {
				return
			}
		}
		pointersTo(t.lines)(yield)
	}, nil
}

// run performs the steps of the translation.
func (t *translation) run(ctx context.Context) error {
	steps := []func(context.Context) error{
		// The options are read first, so that a bad option is reported before a long scan.
		t.readActions, t.readExcludes, t.addAttributeRules, t.readPseudo,
		// These steps build the tree.
		t.readOldImage, t.readSources, t.followAllLinks, t.addInodeExcludes, t.followChosenLinks, t.finishScan,
		// These steps need the new entries to be complete.
		t.setSortPriorities, t.addPseudo, t.setTimes, t.addOldEntries,
	}
	for _, step := range steps {
		// Under -exit-on-error, a step that skips an input sets t.failure and may still return nil.
		if err := step(ctx); err != nil || t.failure != nil {
			return cmp.Or(err, t.failure)
		}
	}
	return nil
}

func pointersTo(lines []lexer.Action) iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		for i := range lines {
			if !yield(&lines[i]) {
				return
			}
		}
	}
}

// add checks lines, and adds them to the stream.
func (t *translation) add(lines ...lexer.Action) error {
	for _, line := range lines {
		t.lines = append(t.lines, line)
		if line.Type == "rule" {
			r, err := rule.Parse(&line)
			if err != nil {
				return err
			}
			t.rules = append(t.rules, r)
		}
	}
	return nil
}

// addRule adds a rule with the given test and one operation. The words make up that operation, as in
// "set", "owner", "0".
func (t *translation) addRule(pos lexer.Position, at timing, test string, words ...string) error {
	if err := rule.CheckTests(at.stage, test); err != nil {
		return pos.Wrap(err) // The error has no column, since the user did not write the test.
	}
	do := transform.JoinWords(words...)
	return t.add(lexer.New("rule", pos, "stage", at.stage, "priority", at.priority, "when", test, "do", do))
}
