package tree

import (
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"os/exec"
	"os/user"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// Names maps the names of users, or of groups, to numbers.
type Names struct {
	kind  string // "user" or "group"
	table string // the file in the image that lists the names, such as etc/passwd

	// The sources of names are listed in order of precedence.
	declared map[string]uint32                      // from user and group lines; also caches the host's answers
	host     func(name string) (id string, ok bool) // nil unless [Tree.UseHostNames] was called
	listed   map[string]uint32                      // from the image's etc/passwd or etc/group
}

func newNames(kind, table string) Names {
	return Names{kind: kind, table: table, declared: map[string]uint32{}}
}

// UseHostNames makes the tree look up users and groups on the host too. User and group
// lines take precedence over the host, and the host over the image's own files.
func (t *Tree) UseHostNames() {
	// Under pseudo, which is Yocto's fakeroot, the names are looked up with getent. pseudo answers
	// the lookups of C programs from the image's files, but cannot intercept those of Go.
	if os.Getenv("PSEUDO_PASSWD") != "" {
		t.Users.host, t.Groups.host = getent("passwd"), getent("group")
		return
	}
	t.Users.host = func(name string) (string, bool) {
		if u, err := user.Lookup(name); err == nil {
			return u.Uid, true
		}
		return "", false
	}
	t.Groups.host = func(name string) (string, bool) {
		if g, err := user.LookupGroup(name); err == nil {
			return g.Gid, true
		}
		return "", false
	}
}

// getent returns a function that looks names up through the C library.
func getent(database string) func(name string) (string, bool) {
	return func(name string) (string, bool) {
		line, err := exec.Command("getent", database, "--", name).Output()
		if fields := strings.Split(string(line), ":"); err == nil && len(fields) > 2 { // NAME:PASSWORD:ID:...
			return fields[2], true
		}
		return "", false
	}
}

// isNumber reports whether s consists of one or more decimal digits.
func isNumber(s string) bool { return s != "" && strings.Trim(s, "0123456789") == "" }

// parseID reads a user or group ID.
func parseID(s string) (uint32, error) {
	id, err := strconv.ParseUint(s, 10, 32)
	if err != nil || id == math.MaxUint32 { // chown takes the largest ID to mean "no change".
		return 0, errors.New("an id is a number up to 4294967294")
	}
	return uint32(id), nil
}

// ID returns the number that a name, or a number, stands for.
func (n *Names) ID(name string) (uint32, error) {
	if isNumber(name) {
		return parseID(name)
	}
	if id, ok := n.declared[name]; ok {
		return id, nil
	}
	if n.host != nil {
		if text, ok := n.host(name); ok {
			return n.declare(name, text)
		}
	}
	if id, ok := n.listed[name]; ok || name == "root" { // If root is not listed, its ID is 0.
		return id, nil
	}
	advice := "give a number, or --host-names"
	if n.host != nil {
		advice = "the host does not know that name either"
	}
	// The verb %.1[1]s is the first letter of the kind, which makes "uid" or "gid".
	return 0, fmt.Errorf("there is no %s %q in a %[1]s line with a %.1[1]sid= or in the image's %[3]s; %s",
		n.kind, lexer.Shorten(name), n.table, advice)
}

// declare records the number of a name, and returns the number.
func (n *Names) declare(name, number string) (uint32, error) {
	id, err := parseID(number)
	if err == nil {
		n.declared[name] = id
	}
	return id, err
}

// Declare records the name and number on a user or group line. A line without a number
// declares nothing.
func (t *Tree) Declare(a *lexer.Action) error {
	names, attr := &t.Users, "uid"
	if a.Type == "group" {
		names, attr = &t.Groups, "gid"
	}
	if number := a.Get(attr); number != "" {
		if _, err := names.declare(a.Get(a.Key()), number); err != nil {
			return a.Pos.Errorf("%s=%s: %w", attr, number, err)
		}
	}
	return nil
}

// LoadNames reads the image's etc/passwd and etc/group. The names stay known even if a
// rule later drops those files.
func (t *Tree) LoadNames() error {
	return errors.Join(t.Users.load(t), t.Groups.load(t))
}

// load reads n.table from the image, if the file exists. The first line for a name wins.
func (n *Names) load(t *Tree) error {
	file, _ := t.Root.Lookup(n.table, Follow)
	if file == nil || file.Kind != File {
		return nil
	}
	content, err := t.Content(file)
	if err != nil {
		return err
	}
	r, err := content.Open()
	if err != nil {
		return file.Errorf("%w", err)
	}
	defer r.Close()
	text, err := lexer.ReadText(n.table, io.NewSectionReader(r, 0, content.Size))
	if err != nil {
		return file.Pos.Wrap(err)
	}
	n.listed = map[string]uint32{}
	for _, line := range lexer.Lines(text) {
		if fields := strings.Split(line, ":"); len(fields) >= 3 { // NAME:PASSWORD:ID:...
			id, err := parseID(fields[2])
			if _, seen := n.listed[fields[0]]; err == nil && !seen {
				n.listed[fields[0]] = id
			}
		}
	}
	return nil
}
