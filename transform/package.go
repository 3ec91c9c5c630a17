package transform

import (
	"strings"
	"time"

	"mogrify/lexer"
)

// packageType is the synthetic action whose attributes are the package's. It
// meets the transforms at the end of each file that has set pkg.fmri.
const packageType = "pkg"

// recordPackageAttribute adds a set action, as read, to pkg, and returns its values.
func recordPackageAttribute(pkg, set *lexer.Action) []string {
	name, values := set.Get("name"), set.Values("value")
	addToList(pkg, name, values...)
	return values
}

// recordPackageName derives pkg.fmri.name from a set action that has been
// through the transforms, and the values that it had before.
func recordPackageName(pkg, set *lexer.Action, values []string) {
	if name := set.Lookup("name"); len(name) != 1 || name[0].List || name[0].Value != "pkg.fmri" || len(values) != 1 {
		return
	}
	if name, ok := packageName(values[0]); ok {
		addToList(pkg, "pkg.fmri.name", name)
	}
}

// addToList adds values to an attribute, and marks it as a list even if it has only one.
func addToList(a *lexer.Action, name string, values ...string) {
	if len(values) > 0 {
		a.Add(name, values...)
		a.Lookup(name)[0].List = true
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
		if part == "" || !strings.Contains(alphanumerics, part[:1]) || strings.Trim(part, alphanumerics+"_-.+") != "" {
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
	if version = strings.Replace(release, ",", ".", 1); branched {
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
