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

// An fstabEntry is a line of an fstab that is neither empty nor a comment.
type fstabEntry struct {
	text string
	pos  lexer.Position
}

// addPartitions reads the fstab of the last feature that has one, passes it through
// each fstab.mod script, and adds a partition line for each entry of the result.
func (b *build) addPartitions(ctx context.Context) error {
	var entries []fstabEntry
	if paths := b.filesNamed("fstab"); paths != nil {
		path := paths[len(paths)-1]
		if ignored := paths[:len(paths)-1]; len(ignored) > 0 {
			b.Warn(path + " takes the place of " + strings.Join(ignored, " and ") +
				"; an fstab.mod would change that instead")
		}
		text, err := lexer.ReadFile(path)
		if err != nil {
			return err
		}
		entries = splitFstab(text, path, nil) // There are no earlier entries.
	}
	for _, path := range b.filesNamed("fstab.mod") {
		var input strings.Builder
		for _, e := range entries {
			input.WriteString(e.text + "\n")
		}
		output, err := b.runInSandbox(ctx, path, input.String())
		if err != nil {
			return err
		}
		entries = splitFstab(output, path+" (output)", entries)
	}
	lines, err := partitionLines(entries, b.Arch)
	b.lines = append(b.lines, lines...)
	return err
}

// splitFstab returns the entries of an fstab. If text is the output of an fstab.mod
// script, scriptInput has the entries that the script read. An entry that the script left
// unchanged keeps its old position, so that messages point to the file that has the entry.
func splitFstab(text, file string, scriptInput []fstabEntry) (entries []fstabEntry) {
	for number, line := range lexer.Lines(text) {
		line, _, _ = strings.Cut(line, "#")
		e := fstabEntry{text: lexer.Trim(line), pos: lexer.Position{File: file, Line: number}}
		if e.text == "" {
			continue
		}
		isSame := func(old fstabEntry) bool { return slices.Equal(strings.Fields(old.text), strings.Fields(e.text)) }
		if i := slices.IndexFunc(scriptInput, isSame); i >= 0 {
			e.pos = scriptInput[i].pos
		}
		entries = append(entries, e)
	}
	return entries
}

// partitionLines converts the entries to partition lines, and checks those lines.
func partitionLines(entries []fstabEntry, arch string) (lines []lexer.Action, err error) {
	for _, e := range entries {
		attrs, err := partitionAttrs(strings.Fields(e.text), arch)
		if err != nil {
			return nil, e.pos.Wrap(err)
		}
		lines = append(lines, lexer.New("partition", e.pos, attrs...))
	}
	return lines, emit.CheckPartitions(lines)
}

// partitionAttrs converts the fields of an entry to the attributes of a partition line,
// as alternating names and values. The first four fields are those of fstab(5). They
// are followed by the builder's own arguments, such as size=1G.
func partitionAttrs(words []string, arch string) ([]string, error) {
	if len(words) < 4 {
		return nil, errors.New("a line is LABEL=NAME or UUID=ID, a mount point, a filesystem, its options, " +
			"and perhaps arguments")
	}
	device := words[0]
	mountPoint := words[1]
	fsType := words[2]
	mountOptions := words[3]
	args := strings.Join(words[4:], ",")

	tag, id, _ := strings.Cut(device, "=")
	id = strings.Trim(id, `"`)
	if tag != "LABEL" && tag != "UUID" || id == "" {
		return nil, fmt.Errorf("%q is neither LABEL=NAME nor UUID=ID", lexer.Shorten(device))
	}
	for option := range strings.SplitSeq(mountOptions, ",") {
		name, _, _ := strings.Cut(option, "=")
		if slices.Contains([]string{"type", "size", "syslinux", "final_partition"}, name) {
			return nil, fmt.Errorf("%s belongs in the fifth field, after mount options such as defaults", name)
		}
	}
	// An fstab has octal escapes for white space and for the backslash.
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`).Replace
	attrs := []string{
		strings.ToLower(tag), unescape(id),
		"mount", unescape(mountPoint),
		"fs", fsType,
		"options", unescape(mountOptions),
	}
	isRoot := strings.Trim(mountPoint, "/") == ""
	if isRoot {
		attrs = append(attrs, "arch", arch)
	}

	seen := map[string]bool{}
	for arg := range strings.FieldsFuncSeq(args, func(r rune) bool { return r == ',' }) {
		name, value, _ := strings.Cut(arg, "=")
		switch {
		case seen[name]:
			return nil, fmt.Errorf("the argument %s is given twice", name)
		case (name == "type" || name == "size") && value != "":
			attrs = append(attrs, name, value)
		case arg == "syslinux":
			attrs = append(attrs, "syslinux", "true")
		case arg == "final_partition":
			attrs = append(attrs, "final", "true")
		default:
			return nil, fmt.Errorf("the argument %q is none of type=TYPE, size=SIZE, syslinux and final_partition",
				lexer.Shorten(arg))
		}
		seen[name] = true
	}

	if fsType == "ext4" {
		attrs = append(attrs, "quota", "usr,grp,prj")
		// A filesystem that may grow at boot gets a large journal, because the journal does not grow with it.
		mayGrow := isRoot || strings.Contains(mountOptions, "x-systemd.growfs")
		if mayGrow && !seen["size"] {
			attrs = append(attrs, "journal-size", "512M")
		}
	}
	return attrs, nil
}
