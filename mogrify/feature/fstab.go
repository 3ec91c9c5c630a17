package feature

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/lexer"
)

// A row is a line of an fstab that is neither empty nor a comment.
type row struct {
	text string
	pos  lexer.Position
}

func (b *build) addPartitions(ctx context.Context) error {
	var rows []row
	if tables := b.having("fstab"); tables != nil {
		path := tables[len(tables)-1]
		if len(tables) > 1 {
			b.Warn(path + " takes the place of " + strings.Join(tables[:len(tables)-1], " and ") + "; an fstab.mod would change that instead")
		}
		text, err := lexer.ReadFile(path)
		if err != nil {
			return err
		}
		rows = splitRows(text, path, nil)
	}
	for _, path := range b.having("fstab.mod") {
		var input strings.Builder
		for _, r := range rows {
			input.WriteString(r.text + "\n")
		}
		text, err := b.filter(ctx, path, input.String())
		if err != nil {
			return err
		}
		rows = splitRows(text, path+" (output)", rows)
	}
	lines, err := partitions(rows, b.Arch)
	b.lines = append(b.lines, lines...)
	return err
}

// splitRows returns the rows of a file. One that a script has passed on from
// earlier keeps its place there.
func splitRows(text, file string, earlier []row) (rows []row) {
	for number, line := range lexer.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		r := row{lexer.Trim(line), lexer.Position{File: file, Line: number}}
		same := func(old row) bool { return slices.Equal(strings.Fields(old.text), strings.Fields(r.text)) }
		if i := slices.IndexFunc(earlier, same); i >= 0 {
			r.pos = earlier[i].pos
		}
		if r.text != "" {
			rows = append(rows, r)
		}
	}
	return rows
}

func partitions(rows []row, arch string) (lines []lexer.Action, err error) {
	for _, r := range rows {
		attrs, err := partitionAttrs(strings.Fields(r.text), arch)
		if err != nil {
			return nil, r.pos.Wrap(err)
		}
		lines = append(lines, lexer.New("partition", r.pos, attrs...))
	}
	return lines, emit.CheckPartitions(lines)
}

func partitionAttrs(words []string, arch string) ([]string, error) {
	if len(words) < 4 {
		return nil, errors.New("a line is LABEL=NAME or UUID=ID, a mount point, a filesystem, its options, and perhaps arguments")
	}
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace
	by, id, _ := strings.Cut(words[0], "=")
	id = strings.Trim(id, `"`)
	if by != "LABEL" && by != "UUID" || id == "" {
		return nil, fmt.Errorf("%q is neither LABEL=NAME nor UUID=ID", lexer.Shorten(words[0]))
	}
	for option := range strings.SplitSeq(words[3], ",") {
		if name, _, _ := strings.Cut(option, "="); slices.Contains([]string{"type", "size", "syslinux", "final_partition"}, name) {
			return nil, fmt.Errorf("%s belongs in the fifth field, after mount options such as defaults", name)
		}
	}
	attrs := []string{strings.ToLower(by), unescape(id), "mount", unescape(words[1]), "fs", words[2], "options", unescape(words[3])}
	isRoot := strings.Trim(words[1], "/") == ""
	if isRoot {
		attrs = append(attrs, "arch", arch)
	}
	seen := map[string]bool{}
	for arg := range strings.FieldsFuncSeq(strings.Join(words[4:], ","), func(r rune) bool { return r == ',' }) {
		name, value, _ := strings.Cut(arg, "=")
		switch {
		case seen[name]:
			return nil, fmt.Errorf("the argument %s is given twice", name)
		case (name == "type" || name == "size") && value != "":
			attrs = append(attrs, name, value)
		case arg == "syslinux" || arg == "final_partition":
			attrs = append(attrs, strings.TrimSuffix(arg, "_partition"), "true")
		default:
			return nil, fmt.Errorf("the argument %q is none of type=TYPE, size=SIZE, syslinux and final_partition", lexer.Shorten(arg))
		}
		seen[name] = true
	}
	if words[2] == "ext4" {
		attrs = append(attrs, "quota", "usr,grp,prj")
		// One that grows at boot keeps its journal, so that must suit the larger size.
		if !seen["size"] && (isRoot || strings.Contains(words[3], "x-systemd.growfs")) {
			attrs = append(attrs, "journal-size", "512M")
		}
	}
	return attrs, nil
}
