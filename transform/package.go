package transform

import (
	"maps"
	"slices"
	"strings"
	"time"

	"mogrify/lexer"
)

// packageType is the type of the synthetic action that holds the package's attributes. That
// action passes through the transforms at the end of each file that sets pkg.fmri.
const packageType = "pkg"

// packageAttrs are the package's attributes, to which an operation refers as %{NAME}.
type packageAttrs struct {
	set    map[string][]string // the values of the file's set actions so far, before any transform
	action *lexer.Action       // the pkg action, once the file has ended; transforms may change it
}

func (p *packageAttrs) values(name string) []string {
	if p.action != nil {
		return p.action.Values(name)
	}
	return p.set[name]
}

// record stores the values of a set action that has not been transformed yet, and returns them.
func (p *packageAttrs) record(set *lexer.Action) []string {
	name, values := set.Get("name"), set.Values("value")
	p.set[name] = append(p.set[name], values...)
	return values
}

// recordName stores the package's bare name, without publisher or version, as pkg.fmri.name. It does so
// only if the set action has name=pkg.fmri after the transforms. The values are those that the action
// had before the transforms.
func (p *packageAttrs) recordName(set *lexer.Action, values []string) {
	names := set.Lookup("name")
	if len(names) != 1 || names[0].List || names[0].Value != "pkg.fmri" || len(values) != 1 {
		return
	}
	if name, ok := packageName(values[0]); ok {
		p.set["pkg.fmri.name"] = append(p.set["pkg.fmri.name"], name)
	}
}

// finish returns the pkg action of a file, or nil if the file does not set pkg.fmri.
func (p *packageAttrs) finish(file string) *lexer.Action {
	if p.set["pkg.fmri"] == nil {
		return nil
	}
	p.action = &lexer.Action{Type: packageType, Pos: lexer.Position{File: file}}
	for _, name := range slices.Sorted(maps.Keys(p.set)) {
		addToList(p.action, name, p.set[name]...)
	}
	return p.action
}

// addToList adds values to an attribute, and marks the attribute as a list even if it has only one value.
func addToList(a *lexer.Action, name string, values ...string) {
	a.Add(name, values...)
	// The attributes are sorted by name, so the search from the end can stop at a lower name.
	for i := len(a.Attrs) - 1; i >= 0 && a.Attrs[i].Name >= name; i-- {
		a.Attrs[i].List = a.Attrs[i].List || a.Attrs[i].Name == name
	}
}

// packageName returns NAME from a valid [pkg:][//PUBLISHER]/NAME[@VERSION].
func packageName(fmri string) (string, bool) {
	name, version, versioned := strings.Cut(strings.TrimRight(fmri, blanks), "@")
	if strings.HasPrefix(name, "pkg:/") {
		name = name[len("pkg:"):]
	}
	if rest, ok := strings.CutPrefix(name, "//"); ok {
		_, name, _ = strings.Cut(rest, "/")
	} else {
		name = strings.TrimPrefix(name, "/")
	}
	for part := range strings.SplitSeq(name, "/") {
		if part == "" || !strings.Contains(alphanumerics, part[:1]) ||
			strings.Trim(part, alphanumerics+"_-.+") != "" {
			return "", false
		}
	}
	return name, !versioned || validVersion(version)
}

// validVersion checks RELEASE[,BUILD][-BRANCH][:TIMESTAMP].
func validVersion(version string) bool {
	version, stamp, stamped := strings.Cut(version, ":")
	if _, err := time.Parse("20060102T150405Z", stamp); stamped && err != nil {
		return false
	}
	release, branch, branched := strings.Cut(version, "-")
	version = strings.Replace(release, ",", ".", 1)
	if branched {
		version += "." + branch
	}
	for number := range strings.SplitSeq(version, ".") {
		padded := strings.HasPrefix(number, "0") && strings.Trim(number, "0") != ""
		if number == "" || padded || strings.Trim(number, "0123456789") != "" {
			return false
		}
	}
	return true
}
