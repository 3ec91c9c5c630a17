package oci

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
)

type platform struct {
	Architecture string `json:"architecture"`
	OS           string `json:"os"`
	Variant      string `json:"variant,omitempty"`
}

// aliases are the names that Debian and uname have for architectures, where
// images use Go's.
var aliases = [...]struct{ name, architecture, variant string }{
	{"x86_64", "amd64", ""}, {"aarch64", "arm64", ""}, {"i386", "386", ""}, {"i686", "386", ""},
	{"armhf", "arm", "v7"}, {"armv7l", "arm", "v7"}, {"armel", "arm", "v5"},
	{"ppc64el", "ppc64le", ""}, {"mips64el", "mips64le", ""}, {"mipsel", "mipsle", ""}, {"loongarch64", "loong64", ""},
}

func parsePlatform(text string) (platform, error) {
	parts := strings.Split(text, "/")
	malformed := func(part string) bool {
		return part == "" || strings.Trim(part, "abcdefghijklmnopqrstuvwxyz0123456789_.-") != ""
	}
	if len(parts) < 2 || len(parts) > 3 || slices.ContainsFunc(parts, malformed) {
		return platform{}, fmt.Errorf("%q is not a platform such as linux/amd64 or linux/arm/v7", lexer.Shorten(text))
	}
	parts = append(parts, "")
	return platform{OS: parts[0], Architecture: parts[1], Variant: parts[2]}.unaliased(), nil
}

func (p platform) unaliased() platform {
	for _, a := range aliases {
		if a.name == p.Architecture {
			return platform{OS: p.OS, Architecture: a.architecture, Variant: cmp.Or(p.Variant, a.variant)}
		}
	}
	return p
}

func (p platform) String() string { return path.Join(p.OS, p.Architecture, p.Variant) }

// completedBy returns p with what it leaves open taken from other, unless they disagree.
func (p platform) completedBy(other platform) platform {
	completed := platform{
		OS:           cmp.Or(p.OS, other.OS),
		Architecture: cmp.Or(p.Architecture, other.Architecture),
		Variant:      cmp.Or(p.Variant, other.Variant),
	}
	if !completed.sameFamily(other) {
		return p
	}
	return completed
}

// sameFamily reports whether two platforms differ in the variant at most.
func (p platform) sameFamily(other platform) bool {
	return p.OS == other.OS && p.unaliased().Architecture == other.unaliased().Architecture
}

// same takes a missing variant for the usual one.
func (p platform) same(other platform) bool {
	usual := map[string]string{"amd64": "v1", "arm64": "v8", "arm": "v7"}[p.Architecture]
	return p.sameFamily(other) && cmp.Or(p.Variant, usual) == cmp.Or(other.Variant, usual)
}
