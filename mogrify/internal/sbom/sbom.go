// Package sbom describes the packages of a Debian root in CycloneDX's JSON. The
// text depends on nothing but the [System].
package sbom

import (
	"bytes"
	"cmp"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"time"

	"mogrify/lexer"
	"mogrify/mogrify/internal/dpkg"
)

// A System is what is known of an image.
type System struct {
	Release    string // the text of os-release
	Version    string // the default is that of Release
	Time       int64
	Properties []Property // those without a value are left out
	Packages   []dpkg.Package
	Copyrights map[string]string // the text of each package's copyright file
}

// CycloneDX returns the document.
func (s *System) CycloneDX() ([]byte, error) {
	release := parseRelease(s.Release)
	packages := slices.DeleteFunc(slices.Clone(s.Packages), func(p dpkg.Package) bool { return !p.Present() })
	doc := document{
		Schema: "http://cyclonedx.org/schema/bom-1.6.schema.json", Format: "CycloneDX", SpecVersion: "1.6", Version: 1,
		Metadata: metadata{
			Timestamp:  time.Unix(s.Time, 0).UTC().Format(time.RFC3339),
			Lifecycles: []lifecycle{{"post-build"}},
			Tools:      tools{[]component{{Type: "application", Name: "mogrify"}}},
			Component: component{
				Ref: "system", Type: "operating-system", Name: cmp.Or(release["ID"], "debian"), Description: release["PRETTY_NAME"],
				Version:    cmp.Or(s.Version, release["VERSION_ID"]),
				Properties: slices.DeleteFunc(slices.Clone(s.Properties), func(p Property) bool { return p.Value == "" }),
			},
		},
		Components: []component{},
	}
	all := dependency{Ref: "system"}
	providers := map[string][]provider{}
	var listed []dpkg.Package
	for _, p := range packages {
		c := s.describe(p, release)
		if slices.Contains(all.DependsOn, c.Ref) { // in the status file and in status.d
			continue
		}
		doc.Components, all.DependsOn, listed = append(doc.Components, c), append(all.DependsOn, c.Ref), append(listed, p)
		for _, name := range append(slices.Concat(p.Relations("provides")...), p["package"]) {
			providers[name] = append(providers[name], provider{c.Ref, p["architecture"]})
		}
	}
	doc.Dependencies = []dependency{all}
	for i, p := range listed {
		doc.Dependencies = append(doc.Dependencies, dependency{all.DependsOn[i], dependsOn(p, all.DependsOn[i], providers)})
	}
	text, err := encode(&doc)
	if err != nil {
		return nil, err
	}
	doc.SerialNumber = serialNumber(text)
	return encode(&doc)
}

func (s *System) describe(p dpkg.Package, release map[string]string) component {
	summary, _, _ := strings.Cut(p["description"], "\n")
	purl := packageURL(p, release)
	return component{
		Ref: purl, Type: "library", Publisher: lexer.ToUTF8(p["maintainer"]), Name: p["package"], Version: p["version"],
		Description: lexer.ToUTF8(summary), Licenses: licenses(s.Copyrights[p["package"]]), PURL: purl,
	}
}

// A provider is a package that has a name, or provides it.
type provider struct{ ref, arch string }

// dependsOn returns the packages that can meet p's dependencies. Those of
// another architecture count only where there is no other.
func dependsOn(p dpkg.Package, self string, providers map[string][]provider) (refs []string) {
	for _, name := range slices.Concat(slices.Concat(p.Relations("pre-depends"), p.Relations("depends"))...) {
		candidates := providers[name]
		hasNative := slices.ContainsFunc(candidates, func(c provider) bool { return c.arch == p["architecture"] })
		for _, c := range candidates {
			if c.ref != self && (!hasNative || c.arch == p["architecture"] || c.arch == "all") {
				refs = append(refs, c.ref)
			}
		}
	}
	slices.Sort(refs)
	return slices.Compact(refs)
}

// packageURL has the qualifiers by which scanners find a distribution's advisories.
func packageURL(p dpkg.Package, release map[string]string) string {
	vendor := strings.ToLower(cmp.Or(release["ID"], "debian"))
	distro := ""
	if version := cmp.Or(release["VERSION_ID"], release["VERSION_CODENAME"], release["IMAGE_VERSION"]); version != "" {
		distro = vendor + "-" + version
	}
	upstream, version := p.Source()
	if version != "" {
		upstream += "@" + version
	}
	purl := "pkg:deb/" + escape(vendor) + "/" + escape(p["package"])
	if p["version"] != "" {
		purl += "@" + escape(p["version"])
	}
	separator := "?"
	for _, qualifier := range [][2]string{{"arch", p["architecture"]}, {"distro", distro}, {"upstream", upstream}} {
		if qualifier[1] != "" {
			purl += separator + qualifier[0] + "=" + escape(qualifier[1])
			separator = "&"
		}
	}
	return purl
}

// escape percent-encodes all but what a package URL has as it is.
func escape(text string) string {
	var out []byte
	for _, c := range []byte(text) {
		if 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9' || strings.IndexByte(".-_~:", c) >= 0 {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}

// licenses returns those that a copyright file in Debian's machine-readable format
// names. They are Debian's short names, which are not all SPDX's.
func licenses(copyright string) (found []licenseChoice) {
	if !strings.HasPrefix(copyright, "Format") {
		return nil
	}
	for line := range strings.Lines(copyright) {
		name, ok := strings.CutPrefix(line, "License:")
		choice := licenseChoice{license{lexer.ToUTF8(strings.TrimSpace(name))}}
		if ok && choice.License.Name != "" && !slices.Contains(found, choice) {
			found = append(found, choice)
		}
	}
	return found
}

func parseRelease(text string) map[string]string {
	values := map[string]string{}
	for line := range strings.Lines(lexer.ToUTF8(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		values[name] = strings.Trim(value, `"'`)
	}
	return values
}

// serialNumber is a UUID that changes whenever the text does.
func serialNumber(text []byte) string {
	id := sha256.Sum256(text)
	id[6], id[8] = id[6]&0x0f|0x50, id[8]&0x3f|0x80 // marked as made from a name
	return fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", id[:4], id[4:6], id[6:8], id[8:10], id[10:16])
}

func encode(doc *document) ([]byte, error) {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	encoder.SetIndent("", "  ")
	err := encoder.Encode(doc)
	return text.Bytes(), err
}
