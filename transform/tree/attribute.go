package tree

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"
	"time"

	"mogrify/lexer"
)

// A field is an attribute with a meaning. It has one value, which set checks
// and stores.
type field func(t *Tree, in *Inode, name, value string) error

var fields = map[string]field{
	"mode":      setMode,
	"timestamp": setTime,
	"target":    setTarget,
	"owner":     func(t *Tree, in *Inode, _, v string) (err error) { in.UID, err = t.Users.ID(v); return err },
	"group":     func(t *Tree, in *Inode, _, v string) (err error) { in.GID, err = t.Groups.ID(v); return err },
	"major":     func(_ *Tree, in *Inode, _, v string) error { return setDevice(in, &in.Major, v) },
	"minor":     func(_ *Tree, in *Inode, _, v string) error { return setDevice(in, &in.Minor, v) },

	"archive":              ofFiles(anyText),
	"archive.version":      ofFiles(number),
	"archive.offset":       ofFiles(size),
	"archive.ignore-zeros": ofFiles(boolean),
	"archive.image":        ofFiles(boolean),
	"archive.platform":     ofFiles(anyText),
	"archive.tag":          ofFiles(anyText),
	"payload.command":      ofFiles(anyText),
	"payload.offset":       ofFiles(size),
	"payload.size":         ofFiles(size),

	"cpio.early": checked(boolean),

	"squashfs.fragment":  ofFiles(anyText),
	"squashfs.fragments": ofFiles(boolean),
	"squashfs.tailend":   ofFiles(boolean),
	"squashfs.compress":  ofFiles(boolean),
	"squashfs.align":     ofFiles(alignment),
	"squashfs.priority":  ofFiles(priority),
	"erofs.compress":     ofFiles(boolean),
	"erofs.priority":     ofFiles(priority),

	"stat.inode":  checked(number),
	"stat.nlink":  checked(number),
	"stat.blocks": checked(number),
	"stat.size":   checked(number),
}

// findField returns nil for an attribute that is only carried along.
func findField(name string) field {
	if set := fields[name]; set != nil {
		return set
	}
	switch {
	case strings.HasPrefix(name, xattrPrefix):
		return setXattr
	case strings.HasPrefix(name, "squashfs."), strings.HasPrefix(name, "erofs."):
		return unknownField
	}
	return nil
}

// Set makes value the value of an attribute of in, as it would be on a line.
func (t *Tree) Set(in *Inode, name, value string) error {
	set := findField(name)
	if set == nil {
		in.SetAttr(name, value)
		return nil
	}
	if err := set(t, in, name, value); err != nil {
		return fmt.Errorf("%s=%s: %w", name, lexer.Quote(lexer.Shorten(value)), err)
	}
	return nil
}

func setMode(_ *Tree, in *Inode, _, value string) error {
	mode, err := strconv.ParseUint(strings.TrimPrefix(value, "0o"), 8, 12)
	if err != nil {
		return errors.New("a mode is an octal number up to 7777")
	}
	if in.Kind != Symlink {
		in.Mode = uint16(mode)
	}
	return nil
}

func setTarget(_ *Tree, in *Inode, name, value string) error {
	switch {
	case in.Kind != Symlink:
		in.SetAttr(name, value)
	case value == "" || strings.Contains(value, "\x00"):
		return errors.New("a target cannot be empty or hold a NUL byte")
	default:
		in.Source = value
	}
	return nil
}

func setDevice(in *Inode, part *uint32, value string) error {
	n, err := strconv.ParseUint(value, 0, 32)
	if err != nil {
		return errors.New("not a device number")
	}
	if in.Kind.IsDevice() {
		*part = uint32(n)
	}
	return nil
}

const timeLayout = "20060102T150405Z"

func setTime(_ *Tree, in *Inode, _, value string) error {
	if digits, ok := strings.CutPrefix(value, "@"); ok {
		if seconds, err := strconv.ParseInt(digits, 10, 60); err == nil {
			in.Time = seconds
			return nil
		}
	}
	t, err := time.Parse(timeLayout, value)
	if err != nil {
		return errors.New("a timestamp looks like 20231114T221320Z or @1700000000")
	}
	in.Time = t.Unix()
	return nil
}

// FormatTime returns seconds since 1970 as the value of a timestamp attribute.
func FormatTime(seconds int64) string {
	if t := time.Unix(seconds, 0).UTC(); 0 <= t.Year() && t.Year() <= 9999 {
		return t.Format(timeLayout)
	}
	return "@" + strconv.FormatInt(seconds, 10)
}

func setXattr(_ *Tree, in *Inode, name, value string) error {
	name = name[len(xattrPrefix):]
	if namespace, rest, _ := strings.Cut(name, "."); namespace == "" || rest == "" || strings.Contains(name, "\x00") {
		return errors.New("the name of an xattr looks like user.comment")
	}
	decoded, err := DecodeXattr(value)
	// Linux keeps user.* for files and directories, so a rule may aim it at all.
	if err == nil && (in.Kind == File || in.Kind == Dir || !strings.HasPrefix(name, "user.")) {
		in.SetXattr(name, decoded)
	}
	return err
}

func unknownField(_ *Tree, _ *Inode, name, _ string) error {
	known := []string{"fragment", "fragments", "tailend", "compress", "align", "priority"}
	format, name, _ := strings.Cut(name, ".")
	if format == "erofs" {
		known = []string{"compress", "priority"}
	}
	return errors.New("unknown layout attribute" + lexer.Suggest(name, known))
}

// checked is a field that is kept as text in [Inode.Attrs].
func checked(check func(value string) error) field {
	return func(_ *Tree, in *Inode, name, value string) error {
		err := check(value)
		if err == nil {
			in.SetAttr(name, value)
		}
		return err
	}
}

// ofFiles is like checked, for an attribute that other kinds have no use for.
func ofFiles(check func(value string) error) field {
	set := checked(check)
	return func(t *Tree, in *Inode, name, value string) error {
		if in.Kind != File {
			return check(value)
		}
		return set(t, in, name, value)
	}
}

func anyText(string) error { return nil }

func boolean(value string) error {
	if value != "true" && value != "false" {
		return errors.New("must be true or false")
	}
	return nil
}

func number(value string) error {
	if _, err := strconv.ParseUint(value, 10, 64); err != nil {
		return errors.New("not a number")
	}
	return nil
}

func size(value string) error {
	_, err := ParseSize(value)
	return err
}

func priority(value string) error {
	if _, err := strconv.ParseInt(value, 10, 16); err != nil {
		return errors.New("a priority is a number from -32768 to 32767")
	}
	return nil
}

func alignment(value string) error {
	if n, err := ParseSize(value); err != nil || n == 0 || n&(n-1) != 0 || n > 64<<20 {
		return errors.New("an alignment is a power of two up to 64M")
	}
	return nil
}

// ParseSize reads a number of bytes. K, M, G and T, in either case and with or
// without a B or iB after them, multiply by powers of 1024.
func ParseSize(text string) (int64, error) {
	unit := strings.TrimLeft(text, "0123456789")
	n, err := strconv.ParseInt(text[:len(text)-len(unit)], 10, 64)
	shift := 0
	unit = strings.ToLower(unit)
	if unit != "" {
		shift = 10 * (1 + strings.IndexByte("kmgt", unit[0]))
		if rest := unit[1:]; shift == 0 || rest != "" && rest != "b" && rest != "ib" && rest != "bytes" {
			err = strconv.ErrSyntax
		}
	}
	if err != nil || n > math.MaxInt64>>shift {
		return 0, fmt.Errorf("%q is not a number such as 4096, 80K, 1M or 2G", lexer.Shorten(text))
	}
	return n << shift, nil
}
