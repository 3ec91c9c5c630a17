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
//
// TYPE is one letter. A capital is the same type as its small letter, with a time as an extra first field.
// The exceptions are L, which is a type of its own, and R, which exists only as a capital.
type definition struct {
	pos   lexer.Position
	path  string   // clean; "." for the root
	kind  byte     // the type letter, in lower case except for L
	attrs []string // the fields, as names and values of attributes in turn
	text  string   // for the type x, the xattr; for l, h and L, the link's target; these types have no attrs
	dump  *dump    // the pseudo file that the definition is from, if that file holds contents
}

// A pseudoType describes a type of definition whose fields start with [TIME] MODE USER GROUP.
type pseudoType struct {
	lineType string   // the type of the line that creates the entry; "" if no entry is created
	attrs    []string // constant attributes of that line, as names and values in turn
	fields   []string // the attributes that the fields after GROUP set
	restAttr string   // the attribute that takes the rest of the definition
}

// pseudoTypes has the types by their letters in lower case. The types x, l, h and L have other fields, and
// are not in the table.
var pseudoTypes = map[byte]pseudoType{
	'd': {lineType: "dir"},
	'm': {},
	'b': {lineType: "node", attrs: []string{"type", "block"}, fields: []string{"major", "minor"}},
	'c': {lineType: "node", attrs: []string{"type", "char"}, fields: []string{"major", "minor"}},
	'i': {lineType: "node", fields: []string{"type"}},
	'f': {lineType: "file", restAttr: "payload.command"},
	'r': {lineType: "file", fields: []string{"size", "offset"}},
	's': {lineType: "link", restAttr: "target"},
}

// cutWord returns the first word of text, and the rest of text from the next word on. A blank
// belongs to the word if it follows a backslash, or if allowQuotes is set and the blank is in double quotes.
func cutWord(text string, allowQuotes bool) (word, rest string) {
	var out []byte
	i := 0
	for quoted := false; i < len(text) && (quoted || text[i] != ' ' && text[i] != '\t'); i++ {
		if text[i] == '"' && allowQuotes {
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

// parseDefinition parses one definition. sourceDump is the pseudo file that the definition is in. It is
// nil unless that file also holds the contents of regular files.
func parseDefinition(ctx context.Context, text string, pos lexer.Position, sourceDump *dump) (definition, error) {
	name, rest := cutWord(strings.TrimLeft(text, " \t"), true)
	d := definition{pos: pos, path: path.Clean("./" + name), dump: sourceDump}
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
		d.kind = letter[0] | ('a' - 'A') // lower case
	}
	typ, known := pseudoTypes[d.kind]
	if !known || letter == "r" { // R exists only as a capital.
		return errors.New("after the path comes one of d, m, b, c, i, f, s, their capitals, R, x, l, h and L")
	}
	fields := append([]string{"mode", "owner", "group"}, typ.fields...)
	if letter[0] != d.kind { // The letter is a capital.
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
		// Later versions of unsquashfs add a last field, 0 or 1, that marks sparse files. That field is ignored,
		// since the writer finds blocks of zeros by itself.
		return d.locateContent()
	case typ.restAttr == "" && rest != "":
		return fmt.Errorf("%q is extra text after the definition", lexer.Shorten(rest))
	case typ.restAttr != "" && rest == "":
		return fmt.Errorf("the %s is missing", strings.TrimPrefix(typ.restAttr, "payload."))
	}
	d.attrs = append(d.attrs, typ.attrs...)
	d.attrs = append(d.attrs, typ.restAttr, rest) // Both are "" if the type takes no rest.
	return nil
}

// locateContent turns the size and the offset of the type R into a range of the [dump].
func (d *definition) locateContent() error {
	if d.dump == nil {
		return fmt.Errorf("the type R needs a pseudo file with the line %q and the contents, "+
			"as unsquashfs -pf writes it", strings.TrimSpace(dataMark))
	}
	// The attributes end in "size", SIZE, "offset", OFFSET, and parseField has checked both numbers.
	first := len(d.attrs) - 4
	size, _ := strconv.ParseInt(d.attrs[first+1], 10, 64)
	offset, _ := strconv.ParseInt(d.attrs[first+3], 10, 64)
	if size > d.dump.size-offset {
		return fmt.Errorf("the file is cut short: it has %d bytes of contents", d.dump.size)
	}
	d.attrs = append(d.attrs[:first],
		"payload.offset", strconv.FormatInt(d.dump.start+offset, 10),
		"payload.size", strconv.FormatInt(size, 10))
	return nil
}

// parseField checks one field of a definition, and returns the value for its attribute.
func parseField(ctx context.Context, field, word string) (string, error) {
	if word == "" {
		return "", fmt.Errorf("the %s is missing", field)
	}
	switch field {
	case "timestamp":
		seconds, err := parseTime(ctx, word)
		return tree.FormatTime(seconds), err
	case "mode":
		if bits, err := strconv.ParseUint(word, 8, 12); err == nil { // A mode is 12 bits, in octal.
			return fmt.Sprintf("%04o", bits), nil
		}
		return "", fmt.Errorf("the mode %q is not octal up to 7777", word)
	case "major", "minor":
		if n, err := strconv.ParseUint(word, 10, 32); err == nil {
			return strconv.FormatUint(n, 10), nil
		}
		return "", fmt.Errorf("the %s %q is not a number", field, word)
	case "size", "offset":
		if _, err := strconv.ParseUint(word, 10, 63); err != nil { // The number must fit in an int64.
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
