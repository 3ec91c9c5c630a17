// Package dpkg reads the database of the packages in a Debian root.
package dpkg

import (
	"slices"
	"strings"
)

// Where a root has the database.
const (
	StatusFile = "var/lib/dpkg/status"
	StatusDir  = "var/lib/dpkg/status.d"
)

// A Package is the fields of a stanza, by their names in lower case. A field's
// further lines follow newlines.
type Package map[string]string

// Parse returns the packages that dpkg-query would show, sorted by name.
func Parse(status string) (packages []Package) {
	p, field := Package{}, ""
	for line := range strings.Lines(status + "\n\n") {
		text := strings.TrimSpace(line)
		switch {
		case text == "":
			if p["package"] != "" && p.state() != "not-installed" {
				packages = append(packages, p)
			}
			p = Package{}
		case line[0] == ' ' || line[0] == '\t':
			p[field] += "\n" + text
		default:
			name, value, _ := strings.Cut(text, ":")
			field = strings.ToLower(name)
			p[field] = strings.TrimSpace(value)
		}
	}
	slices.SortStableFunc(packages, func(a, b Package) int { return strings.Compare(a["package"], b["package"]) })
	return packages
}

func (p Package) state() string { return p["status"][strings.LastIndexByte(p["status"], ' ')+1:] }

// Present reports whether more is left of p than its configuration.
func (p Package) Present() bool { return p.state() != "config-files" }

// Relations returns the names in a field such as depends: a list of alternatives for each item.
func (p Package) Relations(field string) (items [][]string) {
	for item := range strings.SplitSeq(p[field], ",") {
		var names []string
		for alternative := range strings.SplitSeq(item, "|") {
			words := strings.FieldsFunc(alternative, func(r rune) bool { return strings.ContainsRune(" \n(:", r) })
			if len(words) > 0 {
				names = append(names, words[0])
			}
		}
		if names != nil {
			items = append(items, names)
		}
	}
	return items
}

// Source returns the name and the version of the source package, each "" if it is p's own.
func (p Package) Source() (name, version string) {
	name, version, _ = strings.Cut(p["source"], "(")
	return strings.TrimSpace(name), strings.Trim(version, " )")
}
