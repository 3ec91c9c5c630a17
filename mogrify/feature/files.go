package feature

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/scan"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// addFiles adds the trees in file.include. Nothing of the host comes along but
// content, links and the executable bit. The root has the time of the build, and
// entries without a time take the newest.
func (b *build) addFiles(ctx context.Context) error {
	b.add("dir", "", lexer.Position{}, "path", ".", "mode", "0755", "timestamp", b.timestamp())
	for _, dir := range b.having("file.include") {
		if info, err := os.Stat(dir); err == nil && !info.IsDir() {
			return fmt.Errorf("%s must be a directory, whose content is copied into the root", dir)
		}
		root, err := scan.Read(ctx, dir, scan.Options{Warn: b.Warn})
		if err != nil {
			return err
		}
		root.Implied = true
		for n := range root.All() {
			if n.Kind == tree.Dir || n.Mode&0o100 != 0 {
				n.Mode = 0o755
			} else {
				n.Mode = 0o644
			}
			n.Time, n.UID, n.GID = tree.NoTime, 0, 0
			n.KeepXattrs(func(string) bool { return false })
		}
		for a := range root.Lines() {
			line := a.Clone()
			if line.Type == "dir" { // one that a package has made keeps its owner
				line.Delete("owner")
				line.Delete("group")
			}
			line.Set("origin", lexer.Position{File: filepath.Join(dir, line.Get("path")), Line: 1}.String())
			line.Protect()
			b.lines = append(b.lines, line)
		}
	}
	return nil
}

func (b *build) addStats(context.Context) error {
	return b.eachLine("file.include.stat", func(line string, pos lexer.Position) error {
		words := fields(line)
		switch {
		case len(words) == 0:
			return nil
		case len(words) < 4:
			return errors.New("a line is USER GROUP MODE PATTERN..., such as: root root 0600 /etc/secret")
		case strings.ContainsAny(words[0]+words[1], "%/:"):
			return fmt.Errorf("%q and %q cannot be a user and a group", words[0], words[1])
		}
		chown, chmod := transform.JoinWords("gnu-chown", words[0]+":"+words[1]), transform.JoinWords("gnu-chmod", words[2])
		for _, pattern := range words[3:] {
			if err := b.addRule("stat", pos, rule.Call("glob", pattern, "follow"), chown, chmod); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *build) addExcludes(context.Context) error {
	return b.eachLine("file.exclude", func(line string, pos lexer.Position) error {
		for _, pattern := range fields(line) {
			if err := b.addRule("remove", pos, rule.Call("glob", pattern), "drop"); err != nil {
				return err
			}
		}
		return nil
	})
}

func (b *build) addRule(stage string, pos lexer.Position, test string, operations ...string) error {
	attrs := []string{"stage", stage, "when", test}
	for _, operation := range operations {
		attrs = append(attrs, "do", operation)
	}
	_, err := rule.Parse(b.add("rule", "", pos, attrs...))
	if placed, ok := errors.AsType[*lexer.Error](err); ok {
		return placed.Err // the caller has the place
	}
	return err
}
