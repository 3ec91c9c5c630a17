package main

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/lexer"
	"mogrify/mogrify"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// lookFlags are the flags that ls, cat and du share.
type lookFlags struct{ resolveFlags }

// declare adds the flags of resolve that make sense for one input and no output.
// A letter that the command has already declared, such as du's -d, stays the command's.
func (f *lookFlags) declare(flags *pflag.FlagSet) {
	shared := pflag.NewFlagSet("", pflag.ContinueOnError)
	shared.SortFlags = false
	f.resolveFlags.declare(shared)
	shared.VisitAll(func(flag *pflag.Flag) {
		if slices.Contains([]string{"depfile", "keep-root", "overlay"}, flag.Name) {
			return
		}
		if flags.ShorthandLookup(flag.Shorthand) != nil {
			flag.Shorthand = ""
		}
		flags.AddFlag(flag)
	})
}

// look opens an input and passes it to use. It fails if the input changes in the meantime.
func (f *lookFlags) look(s *session, name string, use func(*mogrify.Image) error) error {
	f.options.KeepTimes = true
	img, err := f.open(s, []string{name})
	if err != nil {
		return err
	}
	defer img.Close()
	err = use(img)
	return cmp.Or(img.CheckUnchanged(), err)
}

// lookEnvironment is for the commands that write no image.
func lookEnvironment() []table {
	return environmentWith("the time of a tree that states none; no time is clamped")
}

// findPath returns the node that a path on the command line names.
func findPath(root *tree.Node, path string, how tree.Walk) (*tree.Node, error) {
	if path == "" {
		return nil, errEmptyName
	}
	n, err := root.Lookup(path, how)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("no such file or directory%s", explainMissing(root, path))
	}
	return n, err
}

// explainMissing names the dangling link or the likely typo in a path that leads nowhere.
func explainMissing(root *tree.Node, path string) string {
	dir := root
	for name := range strings.SplitSeq(path, "/") {
		next, _ := dir.Lookup(name, tree.Follow)
		if next != nil {
			dir = next
			continue
		}
		if link := dir.Child(name); link != nil {
			return fmt.Sprintf(" (%s is a dangling link to %s)", diff.Quote(link.Path()), diff.Quote(link.Source))
		}
		var names []string
		for _, child := range dir.Children() {
			if diff.Quote(child.Name()) == child.Name() {
				names = append(names, child.Name())
			}
		}
		return lexer.Suggest(name, names)
	}
	return ""
}

// reportPath says what is wrong with a path in an image, and returns [errReported].
func (s *session) reportPath(image, path string, err error) error {
	s.say(fmt.Sprintf("%s: %s: %v", image, cmp.Or(diff.Quote(path), `""`), err))
	return errReported
}
