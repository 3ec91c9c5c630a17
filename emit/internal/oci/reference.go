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

// referenceSyntax is what registries and docker load accept.
var referenceSyntax = sync.OnceValue(func() *regexp.Regexp {
	const (
		host = `(?:localhost|[a-zA-Z0-9-]+(?:\.[a-zA-Z0-9-]+)+|[a-zA-Z0-9-]+:\d+|\[[0-9a-fA-F:]+\])(?::\d+)?`
		word = `[a-z0-9]+(?:(?:[._]|__|-+)[a-z0-9]+)*`
		tag  = `\w[\w.-]{0,127}`
	)
	return regexp.MustCompile(`^(?:(` + tag + `)|((?:` + host + `/)?` + word + `(?:/` + word + `)*)(?::(` + tag + `))?)$`)
})

func parseReference(text string) (reference, error) {
	m := referenceSyntax().FindStringSubmatch(text)
	if m == nil || len(m[2]) > 255 {
		return reference{}, fmt.Errorf("%q is neither a tag such as v1.2, nor a name such as localhost/app:v1.2 with its path in lower case", lexer.Shorten(text))
	}
	return reference{m[2], cmp.Or(m[1], m[3], "latest")}, nil
}

func (r reference) String() string {
	if r.repository == "" {
		return r.tag
	}
	return r.repository + ":" + r.tag
}

// qualified spells out what Docker takes a short repository for.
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

// answersTo reports whether an image of that name is meant by a short form: its
// tag alone, or another spelling of its repository.
func answersTo(name, short string) bool {
	r, err := parseReference(name)
	wanted, wantedErr := parseReference(short)
	if err != nil || wantedErr != nil {
		return false
	}
	return wanted.repository == "" && wanted.tag == r.tag || wanted.qualified() == r.qualified()
}

// tagsOf returns the values of oci.tag that give an image these names again. A
// tag alone is left out if a full name has it, since the index states both.
func tagsOf(names []string) (tags []string) {
	for _, name := range names {
		r, err := parseReference(name)
		isInFullName := r.repository == "" && slices.ContainsFunc(names, func(full string) bool { return strings.HasSuffix(full, ":"+name) })
		if err == nil && !isInFullName {
			tags = append(tags, name)
		}
	}
	return tags
}
