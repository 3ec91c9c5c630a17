package tree

import (
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	"mogrify/lexer"
)

// A setter checks the value of an attribute that mogrify understands, and stores the
// value in the inode. Such an attribute can have only one value.
type setter func(t *Tree, in *Inode, name, value string) error

// setters holds the setter of each attribute with a fixed name.
var setters = map[string]setter{
	"mode":      setMode,
	"timestamp": setTime,
	"target":    setTarget,
	"owner":     setOwner,
	"group":     setGroup,
	"major":     func(_ *Tree, in *Inode, _, v string) error { return setDevice(in, &in.Major, v) },
	"minor":     func(_ *Tree, in *Inode, _, v string) error { return setDevice(in, &in.Minor, v) },

	"archive":              fileAttr(acceptAny),
	"archive.version":      fileAttr(checkNumber),
	"archive.offset":       fileAttr(checkSize),
	"archive.ignore-zeros": fileAttr(checkBool),
	"archive.image":        fileAttr(checkBool),
	"archive.platform":     fileAttr(acceptAny),
	"archive.tag":          fileAttr(acceptAny),
	"payload.command":      fileAttr(acceptAny),
	"payload.offset":       fileAttr(checkSize),
	"payload.size":         fileAttr(checkSize),

	"cpio.early": textAttr(checkBool),

	"squashfs.fragment":  fileAttr(acceptAny),
	"squashfs.fragments": fileAttr(checkBool),
	"squashfs.tailend":   fileAttr(checkBool),
	"squashfs.compress":  fileAttr(checkBool),
	"squashfs.align":     fileAttr(checkAlignment),
	"squashfs.priority":  fileAttr(checkPriority),
	"erofs.compress":     fileAttr(checkBool),
	"erofs.priority":     fileAttr(checkPriority),

	"stat.inode":  textAttr(checkNumber),
	"stat.nlink":  textAttr(checkNumber),
	"stat.blocks": textAttr(checkNumber),
	"stat.size":   textAttr(checkNumber),
}

// findSetter returns the setter of an attribute. It returns nil for an attribute that the
// tree stores as text without interpreting it.
func findSetter(name string) setter {
	if set := setters[name]; set != nil {
		return set
	}
	switch {
	case strings.HasPrefix(name, xattrPrefix):
		return setXattr
	case strings.HasPrefix(name, "squashfs."), strings.HasPrefix(name, "erofs."):
		return rejectLayoutAttr
	}
	return nil
}

// Set checks the value of an attribute and stores it in the inode, as if the attribute
// had been on the inode's line.
func (t *Tree) Set(in *Inode, name, value string) error {
	set := findSetter(name)
	if set == nil {
		in.SetAttr(name, value)
		return nil
	}
	if err := set(t, in, name, value); err != nil {
		return fmt.Errorf("%s=%s: %w", name, lexer.Quote(lexer.Shorten(value)), err)
	}
	return nil
}

func setOwner(t *Tree, in *Inode, _, value string) (err error) {
	in.UID, err = t.Users.ID(value)
	return err
}

func setGroup(t *Tree, in *Inode, _, value string) (err error) {
	in.GID, err = t.Groups.ID(value)
	return err
}

// setMode sets the permissions, except on a symbolic link.
func setMode(_ *Tree, in *Inode, _, value string) error {
	mode, err := strconv.ParseUint(strings.TrimPrefix(value, "0o"), 8, 12) // 12 bits hold up to 0o7777.
	if err != nil {
		return errors.New("a mode is an octal number up to 7777")
	}
	if in.Kind != Symlink {
		in.Mode = uint16(mode)
	}
	return nil
}

// setTarget sets the target of a symbolic link. Other kinds keep the attribute as text.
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

// setDevice parses a major or minor number, and stores it in *field if the inode is a device.
func setDevice(in *Inode, field *uint32, value string) error {
	n, err := strconv.ParseUint(value, 0, 32)
	if err != nil {
		return errors.New("not a device number")
	}
	if in.Kind.IsDevice() {
		*field = uint32(n)
	}
	return nil
}

const timeLayout = "20060102T150405Z"

// setTime reads a timestamp in the form of timeLayout, or as "@" and the seconds since
// 1970.
func setTime(_ *Tree, in *Inode, _, value string) error {
	if digits, ok := strings.CutPrefix(value, "@"); ok {
		// A limit of 60 bits keeps the number well within the range of a time.Time.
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

// FormatTime returns seconds since 1970 as the value of a timestamp attribute. A time whose year does not
// fit in four digits gets the form with "@".
func FormatTime(seconds int64) string {
	if t := time.Unix(seconds, 0).UTC(); 0 <= t.Year() && t.Year() <= 9999 {
		return t.Format(timeLayout)
	}
	return "@" + strconv.FormatInt(seconds, 10)
}

// setXattr checks the name and the value of an attribute xattr.NAME, and stores it.
func setXattr(_ *Tree, in *Inode, name, value string) error {
	name = name[len(xattrPrefix):]
	if namespace, rest, _ := strings.Cut(name, "."); namespace == "" || rest == "" || strings.Contains(name, "\x00") {
		return errors.New("the name of an xattr looks like user.comment")
	}
	decoded, err := DecodeXattr(value)
	// Linux allows user.* only on files and directories. Other kinds skip the attribute
	// without an error, so that a rule can set it on every entry.
	if err == nil && (in.Kind == File || in.Kind == Dir || !strings.HasPrefix(name, "user.")) {
		in.SetXattr(name, decoded)
	}
	return err
}

// rejectLayoutAttr is the setter for every unknown name that starts with "squashfs." or
// "erofs.". It always fails.
func rejectLayoutAttr(_ *Tree, _ *Inode, name, _ string) error {
	known := []string{"fragment", "fragments", "tailend", "compress", "align", "priority"}
	format, name, _ := strings.Cut(name, ".")
	if format == "erofs" {
		known = []string{"compress", "priority"}
	}
	return errors.New("unknown layout attribute" + lexer.Suggest(name, known))
}

// textAttr returns a setter that checks the value and keeps it as text in [Inode.Attrs].
func textAttr(check func(value string) error) setter {
	return func(_ *Tree, in *Inode, name, value string) error {
		err := check(value)
		if err == nil {
			in.SetAttr(name, value)
		}
		return err
	}
}

// fileAttr is like textAttr, for an attribute that only regular files use. For other
// kinds the value is checked and then discarded.
func fileAttr(check func(value string) error) setter {
	set := textAttr(check)
	return func(t *Tree, in *Inode, name, value string) error {
		if in.Kind != File {
			return check(value)
		}
		return set(t, in, name, value)
	}
}

func acceptAny(string) error { return nil }

func checkBool(value string) error {
	if value != "true" && value != "false" {
		return errors.New("must be true or false")
	}
	return nil
}

func checkNumber(value string) error {
	if _, err := strconv.ParseUint(value, 10, 64); err != nil {
		return errors.New("not a number")
	}
	return nil
}

func checkSize(value string) error {
	_, err := ParseSize(value)
	return err
}

func checkPriority(value string) error {
	if _, err := strconv.ParseInt(value, 10, 16); err != nil {
		return errors.New("a priority is a number from -32768 to 32767")
	}
	return nil
}

func checkAlignment(value string) error {
	if n, err := ParseSize(value); err != nil || n == 0 || n&(n-1) != 0 || n > 64<<20 {
		return errors.New("an alignment is a power of two up to 64M")
	}
	return nil
}
