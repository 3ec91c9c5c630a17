// Package dpkg reads the database of installed packages in a Debian root. A tree goes in, and
// the packages come out, with the files that belong to each.
//
// Start reading at [Read], which returns a [Package] for each stanza of the status file. The
// format of a stanza is that of deb822(5). [Manifest], [Owners] and [Sources] build on [Read].
package dpkg

import (
	"slices"
	"strings"
)

// These are the paths of the database in a root.
const (
	StatusFile = "var/lib/dpkg/status"   // one stanza for each package
	StatusDir  = "var/lib/dpkg/status.d" // one file for each package, in images without dpkg
)

// A Package holds the fields of one stanza, by their names in lower case. If a field has
// several lines, they are joined by newlines.
type Package map[string]string

// Parse returns the packages in the text of a status file, sorted by name. Like dpkg-query, it
// leaves out the packages whose state is not-installed.
func Parse(status string) (packages []Package) {
	p := Package{}
	field := "" // the field that a continuation line belongs to
	// An empty line ends each stanza. The added newlines end the last stanza.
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

// state returns the last word of the Status field, as in "install ok installed".
func (p Package) state() string {
	status := p["status"]
	return status[strings.LastIndexByte(status, ' ')+1:]
}

// HasFiles reports whether the files of p are in the root. It is false for a package that has been
// removed, and has left only its configuration files behind.
func (p Package) HasFiles() bool { return p.state() != "config-files" }

// Relations returns the package names in a field such as depends, without versions and
// architectures. Each item is a list of alternatives: "a (>= 1), b | c" gives [[a] [b c]].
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

// Source returns the name and the version of p's source package, from a field of the form
// "NAME (VERSION)". Dpkg leaves out the version if it equals p's own, and the whole field if the
// name does too. What is left out is returned as "".
func (p Package) Source() (name, version string) {
	name, version, _ = strings.Cut(p["source"], "(")
	return strings.TrimSpace(name), strings.Trim(version, " )")
}
