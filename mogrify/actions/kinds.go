package actions

import (
	"fmt"
	"math"
	"strings"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// A kind is one row of the table of actions.
type kind struct {
	name            string
	least, most     int // arguments
	stage, priority string
	only            string // a test for the entries that it has a use for, and so logs
	operations      func(args []string) ([]string, error)
}

const (
	files    = "type(f)"
	notLinks = "!type(l)"
)

var kinds = []kind{
	{"exclude", 0, 0, "exclude", "", "", fixed("drop")},
	{"fragment", 1, 1, "modify", "", files, fragment},
	{"fragments", 0, 0, "modify", "", files, fixed("set squashfs.fragments true")},
	{"no-fragments", 0, 0, "modify", "", files, fixed("set squashfs.fragments false")},
	{"tailend", 0, 0, "modify", "", files, fixed("set squashfs.tailend true")},
	{"no-tailend", 0, 0, "modify", "", files, fixed("set squashfs.tailend false")},
	{"always-use-fragments", 0, 0, "modify", "", files, fixed("set squashfs.tailend true")},
	{"dont-always-use-fragments", 0, 0, "modify", "", files, fixed("set squashfs.tailend false")},
	{"compressed", 0, 0, "modify", "", files, fixed("set squashfs.compress true")},
	{"uncompressed", 0, 0, "modify", "", files, fixed("set squashfs.compress false")},
	{"align", 1, 1, "modify", "", files, each("set squashfs.align")},
	{"uid", 1, 1, "modify", "", "", each("set owner")},
	{"gid", 1, 1, "modify", "", "", each("set group")},
	{"guid", 2, 2, "modify", "", "", each("set owner", "set group")},
	{"chmod", 1, math.MaxInt, "modify", "", notLinks, chmod},
	{"mode", 1, math.MaxInt, "modify", "", notLinks, chmod},
	{"noop", 0, 0, "modify", "", notLinks, fixed("noop")},
	{"move", 1, 1, "move", "", "", each("move")},
	{"prune", 0, 0, "prune", "", "", fixed("drop")},
	{"empty", 0, 1, "empty", "", "", fixed("drop")},
	{"xattrs-exclude", 1, 1, "xattrs", "", "", each("xattrs-exclude")},
	{"xattrs-include", 1, 1, "xattrs", "", "", each("xattrs-include")},
	{"xattrs-add", 1, 1, "xattrs", "1", "", addXattr}, // what is added is not filtered
	{"dereference", 0, 1, "modify", "", "type(l)", dereference},
}

func fixed(operation string) func([]string) ([]string, error) {
	return func([]string) ([]string, error) { return []string{operation}, nil }
}

// each gives every argument to an operation of its own.
func each(prefixes ...string) func([]string) ([]string, error) {
	return func(args []string) (operations []string, err error) {
		for i, prefix := range prefixes {
			operations = append(operations, prefix+" "+transform.JoinWords(args[i]))
		}
		return operations, nil
	}
}

// fragment uses default, since the first action that matches a file decides.
// The name is only a label, so it is escaped to keep any "%(" from expanding.
func fragment(args []string) ([]string, error) {
	return each("default squashfs.fragment")([]string{lexer.Escape(args[0])})
}

func chmod(args []string) ([]string, error) {
	if _, err := rule.ParseMode(strings.Join(args, ",")); err != nil {
		return nil, err
	}
	var clauses []string
	for _, clause := range args {
		// With no u, g, o or a, the "=" of mksquashfs leaves the special bits.
		if bits, ok := strings.CutPrefix(clause, "="); ok && strings.Trim(bits, "rwx") == "" {
			clause = "a-rwx+" + bits
		}
		clauses = append(clauses, clause)
	}
	return []string{"chmod " + strings.Join(clauses, ",")}, nil
}

func addXattr(args []string) ([]string, error) {
	name, text, _ := strings.Cut(args[0], "=")
	value, err := tree.DecodeXattr(text)
	switch namespace, rest, _ := strings.Cut(name, "."); {
	case err != nil:
		return nil, fmt.Errorf("%q: %w", lexer.Shorten(args[0]), err)
	case value == "":
		return nil, fmt.Errorf("%q is not NAME=VALUE", lexer.Shorten(args[0]))
	case rest == "" || namespace != "user" && namespace != "trusted" && namespace != "security":
		return nil, fmt.Errorf("%q is not in the namespace user, trusted or security", lexer.Shorten(name))
	}
	return []string{transform.JoinWords("set", "xattr."+name, tree.EncodeXattr(value))}, nil
}

// dereference only tests; see [Compiler.Dereference].
func dereference(args []string) ([]string, error) {
	if len(args) > 0 && args[0] != "keep" && args[0] != "delete" {
		return nil, fmt.Errorf("%q is neither keep nor delete", lexer.Shorten(args[0]))
	}
	return []string{"noop"}, nil
}
