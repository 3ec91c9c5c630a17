package tree

import (
	"encoding/base64"
	"encoding/hex"
	"errors"
	"strconv"
	"strings"
)

const xattrPrefix = "xattr."

// An Xattr is an extended attribute. Its value is any bytes.
type Xattr struct{ Name, Value string }

// Xattrs returns the extended attributes, sorted by name. The access ACL is as a
// chmod to in.Mode would leave it, since Linux goes by the ACL and not by the mode.
func (in *Inode) Xattrs() []Xattr {
	var xattrs []Xattr
	for _, attr := range in.Attrs {
		if name, ok := strings.CutPrefix(attr.Name, xattrPrefix); ok {
			value, _ := DecodeXattr(attr.Value) // checked when it was set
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

// EncodeXattr returns value as it is if it is plain text, or else in base64.
func EncodeXattr(value string) string {
	odd := func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`%$\`, r) }
	if decoded, err := DecodeXattr(value); err == nil && decoded == value && !strings.ContainsFunc(value, odd) {
		return value
	}
	return "0s" + base64.StdEncoding.EncodeToString([]byte(value))
}

// DecodeXattr reads a value as mksquashfs does: base64 after 0s, hexadecimal
// after 0x, text with \ooo escapes after 0t, and otherwise, or after 0b, as it is.
func DecodeXattr(text string) (string, error) {
	if len(text) < 2 || text[0] != '0' {
		return text, nil
	}
	switch body := text[2:]; text[1] | 0x20 {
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
		value, text = append(value, byte(n)), after[3:]
	}
}
