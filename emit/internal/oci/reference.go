package oci

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"sync"

	"mogrify/lexer"
)

// A reference names an image: a tag alone, or a repository and a tag.
type reference struct{ repository, tag string }

// referenceSyntax matches the names that registries and docker load accept. Its groups are a
// tag that stands alone, a repository, and the tag after the repository.
var referenceSyntax = sync.OnceValue(func() *regexp.Regexp {
	const (
		host = `(?:localhost|[a-zA-Z0-9-]+(?:\.[a-zA-Z0-9-]+)+|[a-zA-Z0-9-]+:\d+|\[[0-9a-fA-F:]+\])(?::\d+)?`
		word = `[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*`
		tag  = `\w[\w.-]{0,127}`
	)
	const repository = `(?:` + host + `/)?` + word + `(?:/` + word + `)*`
	return regexp.MustCompile(`^(?:(` + tag + `)|(` + repository + `)(?::(` + tag + `))?)$`)
})

func parseReference(text string) (reference, error) {
	m := referenceSyntax().FindStringSubmatch(text)
	if m == nil || len(m[2]) > 255 { // Docker limits a repository to 255 characters.
		const message = "%q is neither a tag such as v1.2, nor a name such as localhost/app:v1.2 " +
			"with its path in lower case"
		return reference{}, fmt.Errorf(message, lexer.Shorten(text))
	}
	return reference{m[2], cmp.Or(m[1], m[3], "latest")}, nil
}

func (r reference) String() string {
	if r.repository == "" {
		return r.tag
	}
	return r.repository + ":" + r.tag
}

// qualified expands a short repository as Docker does, such as debian to docker.io/library/debian.
func (r reference) qualified() reference {
	first, _, hasSlash := strings.Cut(r.repository, "/")
	switch {
	case r.repository == "":
	case !hasSlash:
		r.repository = "docker.io/library/" + r.repository
	case first != "localhost" && !strings.ContainsAny(first, ".:"):
		r.repository = "docker.io/" + r.repository
	}
	return r
}

// matchesShortName reports whether shortName refers to the image that has imageName. A short name may be
// the tag alone, or may spell the repository differently, such as debian for docker.io/library/debian.
func matchesShortName(imageName, shortName string) bool {
	r, err := parseReference(imageName)
	wanted, wantedErr := parseReference(shortName)
	if err != nil || wantedErr != nil {
		return false
	}
	return wanted.repository == "" && wanted.tag == r.tag || wanted.qualified() == r.qualified()
}

// tagsOf turns the names of an input image into values for the oci.tag setting, so that an output can
// keep those names. A tag that stands alone is left out if a full name ends in that tag, since an index
// may state a name in both forms. Names that do not parse are left out too.
func tagsOf(names []string) (tags []string) {
	for _, name := range names {
		r, err := parseReference(name)
		endsInName := func(full string) bool { return strings.HasSuffix(full, ":"+name) }
		isInFullName := r.repository == "" && slices.ContainsFunc(names, endsInName)
		if err == nil && !isInFullName {
			tags = append(tags, name)
		}
	}
	return tags
}
