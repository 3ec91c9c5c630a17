package oci

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/lexer"
)

// A platform is what an image runs on. Configurations and indexes have the same fields for it.
type platform struct {
	Architecture string `json:"architecture"`
	OS           string `json:"os"`
	Variant      string `json:"variant,omitempty"`
}

// architectureAliases maps the names that Debian and uname have for architectures to Go's names, which images use.
var architectureAliases = [...]struct{ name, architecture, variant string }{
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
	parts = append(parts, "") // The variant is optional.
	return platform{OS: parts[0], Architecture: parts[1], Variant: parts[2]}.normalized(), nil
}

// normalized replaces an alias of the architecture with Go's name.
func (p platform) normalized() platform {
	for _, a := range architectureAliases {
		if a.name == p.Architecture {
			return platform{OS: p.OS, Architecture: a.architecture, Variant: cmp.Or(p.Variant, a.variant)}
		}
	}
	return p
}

func (p platform) String() string { return path.Join(p.OS, p.Architecture, p.Variant) }

// withDefaults fills the empty fields of p from defaults. It returns p unchanged if the two platforms
// disagree on the OS or the architecture.
func (p platform) withDefaults(defaults platform) platform {
	completed := platform{
		OS:           cmp.Or(p.OS, defaults.OS),
		Architecture: cmp.Or(p.Architecture, defaults.Architecture),
		Variant:      cmp.Or(p.Variant, defaults.Variant),
	}
	if !completed.sameOSAndArch(defaults) {
		return p
	}
	return completed
}

// sameOSAndArch reports whether two platforms are equal apart from their variants.
func (p platform) sameOSAndArch(other platform) bool {
	return p.OS == other.OS && p.normalized().Architecture == other.normalized().Architecture
}

// same reports whether two platforms are equal. A missing variant counts as the architecture's usual variant.
func (p platform) same(other platform) bool {
	p, other = p.normalized(), other.normalized()
	usual := map[string]string{"amd64": "v1", "arm64": "v8", "arm": "v7"}[p.Architecture]
	return p.sameOSAndArch(other) && cmp.Or(p.Variant, usual) == cmp.Or(other.Variant, usual)
}
