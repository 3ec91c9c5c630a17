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

// addFiles adds a line for each entry in each file.include directory. It takes only
// contents, links and the executable bit from the host, so that the lines do not depend
// on who checked out the repository, or when.
//
// Only the root gets a timestamp, which is the time of the build. That is enough,
// because an entry without a time takes the newest time in the stream.
func (b *build) addFiles(ctx context.Context) error {
	b.addLine("dir", "", lexer.Position{}, "path", ".", "mode", "0755", "timestamp", b.timestampAttr())
	for _, dir := range b.filesNamed("file.include") {
		if info, err := os.Stat(dir); err == nil && !info.IsDir() {
			return fmt.Errorf("%s must be a directory, whose content is copied into the root", dir)
		}
		root, err := scan.Read(ctx, dir, scan.Options{Warn: b.Warn})
		if err != nil {
			return err
		}
		root.Implied = true // This keeps Lines from giving the root a second line.
		for n := range root.All() {
			// The owner's execute bit says whether a file is executable.
			if n.Kind == tree.Dir || n.Mode&0o100 != 0 {
				n.Mode = 0o755
			} else {
				n.Mode = 0o644
			}
			n.Time, n.UID, n.GID = tree.NoTime, 0, 0
			n.KeepXattrs(func(string) bool { return false }) // This drops all xattrs.
		}
		for a := range root.Lines() {
			line := a.Clone()
			// A dir line names no owner or group, so that a directory that a package has made keeps its own.
			if line.Type == "dir" {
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

// addStatRules adds a rule for each pattern in file.include.stat. The rule sets the owner,
// group and mode as GNU chown and chmod would.
func (b *build) addStatRules(context.Context) error {
	return b.eachLine("file.include.stat", func(line string, pos lexer.Position) error {
		words := fields(line)
		if len(words) == 0 {
			return nil
		}
		if len(words) < 4 {
			return errors.New("a line is USER GROUP MODE PATTERN..., such as: root root 0600 /etc/secret")
		}
		user, group := words[0], words[1]
		if strings.ContainsAny(user+group, "%/:") {
			return fmt.Errorf("%q and %q cannot be a user and a group", user, group)
		}
		chown := transform.JoinWords("gnu-chown", user+":"+group)
		chmod := transform.JoinWords("gnu-chmod", words[2])
		for _, pattern := range words[3:] {
			if err := b.addRule("stat", pos, rule.Call("glob", pattern, "follow"), chown, chmod); err != nil {
				return err
			}
		}
		return nil
	})
}

// addExcludeRules adds a rule for each pattern in file.exclude. The rule drops what matches.
func (b *build) addExcludeRules(context.Context) error {
	return b.eachLine("file.exclude", func(line string, pos lexer.Position) error {
		for _, pattern := range fields(line) {
			if err := b.addRule("remove", pos, rule.Call("glob", pattern), "drop"); err != nil {
				return err
			}
		}
		return nil
	})
}

// addRule adds a rule line, and checks that the rule can be parsed.
func (b *build) addRule(stage string, pos lexer.Position, test string, operations ...string) error {
	attrs := []string{"stage", stage, "when", test}
	for _, operation := range operations {
		attrs = append(attrs, "do", operation)
	}
	line := b.addLine("rule", "", pos, attrs...)
	_, err := rule.Parse(line)
	if withPos, ok := errors.AsType[*lexer.Error](err); ok {
		return withPos.Err // eachLine adds the position, which should not appear twice.
	}
	return err
}
