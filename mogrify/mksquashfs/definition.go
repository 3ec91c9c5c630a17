package mksquashfs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A definition is a pseudo definition: PATH TYPE FIELD...
type definition struct {
	pos   lexer.Position
	path  string // clean; "." for the root
	kind  byte   // the type letter; a capital that only adds a time is stored in lower case
	attrs []string
	text  string // of the types x, l, h and L, which have nothing else
	dump  *dump  // the file that it is from, if that has contents
}

// A pseudoType is one row of the table of definitions that start with
// [TIME] MODE USER GROUP.
type pseudoType struct {
	line   string
	attrs  []string
	fields []string // the attributes that follow
	rest   string   // the attribute that takes the rest of the line
}

var pseudoTypes = map[byte]pseudoType{
	'd': {line: "dir"},
	'm': {},
	'b': {line: "node", attrs: []string{"type", "block"}, fields: []string{"major", "minor"}},
	'c': {line: "node", attrs: []string{"type", "char"}, fields: []string{"major", "minor"}},
	'i': {line: "node", fields: []string{"type"}},
	'f': {line: "file", rest: "payload.command"},
	'r': {line: "file", fields: []string{"size", "offset"}},
	's': {line: "link", rest: "target"},
}

// cutWord returns the first word of text, and the rest from its next word on. A
// backslash keeps a blank in the word, and so do double quotes if quotes is set.
func cutWord(text string, quotes bool) (word, rest string) {
	var out []byte
	i := 0
	for quoted := false; i < len(text) && (quoted || text[i] != ' ' && text[i] != '\t'); i++ {
		if text[i] == '"' && quotes {
			quoted = !quoted
			continue
		}
		if text[i] == '\\' && i+1 < len(text) {
			i++
		}
		out = append(out, text[i])
	}
	return string(out), strings.TrimLeft(text[i:], " \t")
}

func parseDefinition(ctx context.Context, text string, pos lexer.Position, from *dump) (definition, error) {
	name, rest := cutWord(strings.TrimLeft(text, " \t"), true)
	d := definition{pos: pos, path: path.Clean("./" + name), dump: from}
	if err := cmp.Or(tree.CheckPath(d.path), d.parse(ctx, rest)); err != nil {
		return d, pos.Errorf("%q: %w", lexer.Shorten(text), err)
	}
	return d, nil
}

// parse reads what follows the path.
func (d *definition) parse(ctx context.Context, text string) error {
	letter, rest := cutWord(text, false)
	switch letter {
	case "x":
		d.kind, d.text = 'x', rest
		return nil
	case "l", "h", "L":
		d.text, _ = cutWord(rest, true)
		if d.text == "" {
			return errors.New("the target is missing")
		}
		d.kind = letter[0]
		return nil
	}
	if len(letter) == 1 {
		d.kind = letter[0] | ('a' - 'A')
	}
	kind, known := pseudoTypes[d.kind]
	if !known || letter == "r" {
		return errors.New("after the path comes one of d, m, b, c, i, f, s, their capitals, R, x, l, h and L")
	}
	fields := append([]string{"mode", "owner", "group"}, kind.fields...)
	if letter[0] != d.kind {
		fields = append([]string{"timestamp"}, fields...)
	}
	for _, field := range fields {
		var word string
		word, rest = cutWord(rest, true)
		value, err := parseField(ctx, field, word)
		if err != nil {
			return err
		}
		d.attrs = append(d.attrs, field, value)
	}
	switch {
	case d.kind == 'r' && strings.Trim(rest, "01 \t") == "":
		// Later versions add a flag for sparse files. Blocks of zeros are found without it.
		return d.locateContent()
	case kind.rest == "" && rest != "":
		return fmt.Errorf("%q is too much", lexer.Shorten(rest))
	case kind.rest != "" && rest == "":
		return fmt.Errorf("the %s is missing", strings.TrimPrefix(kind.rest, "payload."))
	}
	d.attrs = append(append(d.attrs, kind.attrs...), kind.rest, rest)
	return nil
}

// locateContent turns the size and the offset of the type R into a range of the dump.
func (d *definition) locateContent() error {
	if d.dump == nil {
		return fmt.Errorf("the type R needs a pseudo file with the line %q and the contents, as unsquashfs -pf writes it", strings.TrimSpace(dataMark))
	}
	first := len(d.attrs) - 4
	size, _ := strconv.ParseInt(d.attrs[first+1], 10, 64) // parseField has checked both
	offset, _ := strconv.ParseInt(d.attrs[first+3], 10, 64)
	if size > d.dump.size-offset {
		return fmt.Errorf("the file is cut short: it has %d bytes of contents", d.dump.size)
	}
	d.attrs = append(d.attrs[:first], "payload.offset", strconv.FormatInt(d.dump.start+offset, 10), "payload.size", strconv.FormatInt(size, 10))
	return nil
}

// parseField returns the value of an attribute.
func parseField(ctx context.Context, field, word string) (string, error) {
	if word == "" {
		return "", fmt.Errorf("the %s is missing", field)
	}
	switch field {
	case "timestamp":
		seconds, err := parseTime(ctx, word)
		return tree.FormatTime(seconds), err
	case "mode":
		if bits, err := strconv.ParseUint(word, 8, 12); err == nil {
			return fmt.Sprintf("%04o", bits), nil
		}
		return "", fmt.Errorf("the mode %q is not octal up to 7777", word)
	case "major", "minor":
		if n, err := strconv.ParseUint(word, 10, 32); err == nil {
			return strconv.FormatUint(n, 10), nil
		}
		return "", fmt.Errorf("the %s %q is not a number", field, word)
	case "size", "offset":
		if _, err := strconv.ParseUint(word, 10, 63); err != nil {
			return "", fmt.Errorf("the %s %q is not a number", field, word)
		}
	case "type":
		if kind := map[string]string{"s": "socket", "f": "fifo"}[word]; kind != "" {
			return kind, nil
		}
		return "", fmt.Errorf("%q is neither s, for a socket, nor f, for a fifo", word)
	}
	return word, nil
}
