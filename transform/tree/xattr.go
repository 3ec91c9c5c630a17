package tree

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// xattrPrefix starts the name of each line attribute that holds an extended attribute.
const xattrPrefix = "xattr."

// An Xattr is an extended attribute. Its value is any bytes.
type Xattr struct{ Name, Value string }

// Xattrs returns the extended attributes, sorted by name. The access ACL is adjusted as a
// chmod to in.Mode would adjust it, because Linux obeys the ACL and not the mode.
func (in *Inode) Xattrs() []Xattr {
	var xattrs []Xattr
	for _, attr := range in.Attrs {
		if name, ok := strings.CutPrefix(attr.Name, xattrPrefix); ok {
			value, _ := DecodeXattr(attr.Value) // The value was checked when it was set.
			if name == accessACL {
				value = chmodACL(value, in.Mode)
			}
			xattrs = append(xattrs, Xattr{name, value})
		}
	}
	return xattrs
}

// SetXattr sets an extended attribute to any bytes.
func (in *Inode) SetXattr(name, value string) { in.SetAttr(xattrPrefix+name, EncodeXattr(value)) }

// EncodeXattr returns value unchanged if it is plain text, and otherwise in base64.
func EncodeXattr(value string) string {
	needsEncoding := func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`%$\`, r) }
	// Text that starts like an encoded value must itself be encoded.
	decoded, err := DecodeXattr(value)
	if err == nil && decoded == value && !strings.ContainsFunc(value, needsEncoding) {
		return value
	}
	return "0s" + base64.StdEncoding.EncodeToString([]byte(value))
}

// DecodeXattr reads a value as mksquashfs does. The prefix 0s introduces base64, 0x
// hexadecimal, 0t text with \ooo escapes, and 0b raw bytes. A value without one of these
// prefixes stands for itself.
func DecodeXattr(text string) (string, error) {
	if len(text) < 2 || text[0] != '0' {
		return text, nil
	}
	body := text[2:]
	switch text[1] | 0x20 { // Setting this bit makes a letter lower case.
	case 'b':
		return body, nil
	case 's':
		value, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(body, "="))
		if err != nil {
			return "", errors.New("0s must be followed by base64")
		}
		return string(value), nil
	case 'x':
		value, err := hex.DecodeString(body)
		if err != nil {
			return "", errors.New("0x must be followed by pairs of hexadecimal digits")
		}
		return string(value), nil
	case 't':
		return decodeOctalEscapes(body)
	}
	return text, nil
}

// decodeOctalEscapes replaces each \ooo in text with the byte that it stands for.
func decodeOctalEscapes(text string) (string, error) {
	var value []byte
	for {
		before, after, found := strings.Cut(text, `\`)
		value = append(value, before...)
		if !found {
			return string(value), nil
		}
		n, err := strconv.ParseUint(after[:min(3, len(after))], 8, 8)
		if err != nil || len(after) < 3 {
			return "", errors.New("after 0t, a backslash must be followed by three octal digits")
		}
		value = append(value, byte(n))
		text = after[3:]
	}
}

// KeepXattrs removes the extended attributes for whose names the function keep returns false.
func (in *Inode) KeepXattrs(keep func(name string) bool) {
	rejected := func(a lexer.Attr) bool {
		name, ok := strings.CutPrefix(a.Name, xattrPrefix)
		return ok && !keep(name)
	}
	if slices.ContainsFunc(in.Attrs, rejected) {
		in.Attrs = slices.DeleteFunc(slices.Clone(in.Attrs), rejected)
	}
}
