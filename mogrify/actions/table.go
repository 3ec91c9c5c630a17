package actions

import (
	"fmt"
	"math"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/rule"
	"mogrify/transform/tree"
)

// A definition says how one action of mksquashfs becomes a rule.
type definition struct {
	name             string
	minArgs, maxArgs int
	stage, priority  string // the attributes of the rule; the priority may be empty

	// appliesTo is a test for the entries that the action can affect, or "" for all entries.
	// A rule that logs gets this test, so that the log leaves out the other entries.
	appliesTo string

	// operations converts the arguments of the action to the rule's "do" attributes.
	operations func(args []string) ([]string, error)
}

// These tests are values of [definition.appliesTo].
const (
	files    = "type(f)"
	notLinks = "!type(l)"
)

var definitions = []definition{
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
	{"align", 1, 1, "modify", "", files, perArg("set squashfs.align")},
	{"uid", 1, 1, "modify", "", "", perArg("set owner")},
	{"gid", 1, 1, "modify", "", "", perArg("set group")},
	{"guid", 2, 2, "modify", "", "", perArg("set owner", "set group")},
	{"chmod", 1, math.MaxInt, "modify", "", notLinks, chmod},
	{"mode", 1, math.MaxInt, "modify", "", notLinks, chmod},
	{"noop", 0, 0, "modify", "", notLinks, fixed("noop")},
	{"move", 1, 1, "move", "", "", perArg("move")},
	{"prune", 0, 0, "prune", "", "", fixed("drop")},
	{"empty", 0, 1, "empty", "", "", fixed("drop")},
	{"xattrs-exclude", 1, 1, "xattrs", "", "", perArg("xattrs-exclude")},
	{"xattrs-include", 1, 1, "xattrs", "", "", perArg("xattrs-include")},
	// Priority 1 puts this action after the two filters above, so they do not remove what it adds.
	{"xattrs-add", 1, 1, "xattrs", "1", "", addXattr},
	{"dereference", 0, 1, "modify", "", "type(l)", dereference},
}

// findDefinition looks up an action, and checks the number of its arguments.
func findDefinition(name string, argCount int) (*definition, error) {
	i := slices.IndexFunc(definitions, func(d definition) bool { return d.name == name })
	if i < 0 {
		var names []string
		for _, d := range definitions {
			names = append(names, d.name)
		}
		return nil, fmt.Errorf("unknown action %q%s", lexer.Shorten(name), lexer.Suggest(name, names))
	}
	def := &definitions[i]
	return def, rule.CheckCount(name, argCount, def.minArgs, def.maxArgs)
}

// fixed returns a converter that always gives the same operation.
func fixed(operation string) func([]string) ([]string, error) {
	return func([]string) ([]string, error) { return []string{operation}, nil }
}

// perArg returns a converter that gives one operation for each argument. The operation is
// the prefix with the same index, followed by the argument.
func perArg(prefixes ...string) func([]string) ([]string, error) {
	return func(args []string) (operations []string, err error) {
		for i, prefix := range prefixes {
			operations = append(operations, prefix+" "+transform.JoinWords(args[i]))
		}
		return operations, nil
	}
}

// fragment converts the name of a fragment to an operation that assigns a file to that fragment. The
// operation is "default" instead of "set", because the first action that matches a file decides its
// fragment. The name is only a label, so it is escaped to keep a "%(" in it from being expanded.
func fragment(args []string) ([]string, error) {
	return perArg("default squashfs.fragment")([]string{lexer.Escape(args[0])})
}

// chmod joins the clauses of a mode, which arrive as separate arguments because of their commas.
func chmod(args []string) ([]string, error) {
	if _, err := rule.ParseMode(strings.Join(args, ",")); err != nil {
		return nil, err
	}
	var clauses []string
	for _, clause := range args {
		// In mksquashfs, "=" without u, g, o or a keeps the set-id and sticky bits.
		if bits, ok := strings.CutPrefix(clause, "="); ok && strings.Trim(bits, "rwx") == "" {
			clause = "a-rwx+" + bits
		}
		clauses = append(clauses, clause)
	}
	return []string{"chmod " + strings.Join(clauses, ",")}, nil
}

// addXattr converts the argument NAME=VALUE to an operation that sets that xattr.
func addXattr(args []string) ([]string, error) {
	name, text, _ := strings.Cut(args[0], "=")
	value, err := tree.DecodeXattr(text)
	namespace, rest, _ := strings.Cut(name, ".")
	switch {
	case err != nil:
		return nil, fmt.Errorf("%q: %w", lexer.Shorten(args[0]), err)
	case value == "":
		return nil, fmt.Errorf("%q is not NAME=VALUE", lexer.Shorten(args[0]))
	case rest == "" || namespace != "user" && namespace != "trusted" && namespace != "security":
		return nil, fmt.Errorf("%q is not in the namespace user, trusted or security", lexer.Shorten(name))
	}
	return []string{transform.JoinWords("set", "xattr."+name, tree.EncodeXattr(value))}, nil
}

// dereference checks its argument, and gives an operation that does nothing. A rule cannot follow links
// on the host, so the caller does that; see [Compiler.Dereference].
func dereference(args []string) ([]string, error) {
	if len(args) > 0 && args[0] != "keep" && args[0] != "delete" {
		return nil, fmt.Errorf("%q is neither keep nor delete", lexer.Shorten(args[0]))
	}
	return []string{"noop"}, nil
}
