// Package sbom writes a software bill of materials for a Debian root, in CycloneDX's JSON.
//
// [Read] collects a [System] from a tree, and [System.CycloneDX], the place to start reading,
// turns the System into text. The text depends on nothing but the System, so it is reproducible.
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

// A System is what the document says about an image.
type System struct {
	Release    string     // the text of os-release
	Version    string     // the image's version; the default is VERSION_ID in Release
	Time       int64      // the document's timestamp, in seconds since 1970
	Properties []Property // Properties without a value are left out.
	Packages   []dpkg.Package
	Copyrights map[string]string // the text of each package's copyright file, by the package's name
}

// systemRef is the reference of the component that stands for the whole image. A reference, which CycloneDX
// calls a bom-ref, is the unique name by which the list of dependencies refers to a component.
const systemRef = "system"

// CycloneDX returns the text of the document.
func (s *System) CycloneDX() ([]byte, error) {
	release := parseRelease(s.Release)
	doc := document{
		Schema:      schemaURL,
		Format:      "CycloneDX",
		SpecVersion: "1.6",
		Version:     1,
		Metadata:    s.metadata(release),
		Components:  []component{}, // An empty list must be written as [], and not as null.
	}
	var packages []dpkg.Package
	var refs []string // the reference of each element of packages
	providers := map[string][]provider{}
	for _, p := range s.Packages {
		if !p.HasFiles() {
			continue
		}
		c := s.packageComponent(p, release)
		if slices.Contains(refs, c.Ref) {
			continue // The package is both in the status file and in status.d.
		}
		doc.Components = append(doc.Components, c)
		packages = append(packages, p)
		refs = append(refs, c.Ref)
		// Relations returns lists of alternatives, which Concat joins into one list of names.
		virtualNames := slices.Concat(p.Relations("provides")...)
		for _, name := range append(virtualNames, p["package"]) {
			providers[name] = append(providers[name], provider{c.Ref, p["architecture"]})
		}
	}
	doc.Dependencies = []dependency{{Ref: systemRef, DependsOn: refs}}
	for i, p := range packages {
		doc.Dependencies = append(doc.Dependencies, dependency{refs[i], dependsOn(p, refs[i], providers)})
	}

	// The serial number is a hash of the rest of the document, so the document is encoded twice.
	text, err := encode(&doc)
	if err != nil {
		return nil, err
	}
	doc.SerialNumber = serialNumber(text)
	return encode(&doc)
}

// metadata describes the image as a whole. The variables of os-release are in osRelease.
func (s *System) metadata(osRelease map[string]string) metadata {
	return metadata{
		Timestamp:  time.Unix(s.Time, 0).UTC().Format(time.RFC3339),
		Lifecycles: []lifecycle{{"post-build"}},
		Tools:      tools{[]component{{Type: "application", Name: "mogrify"}}},
		Component: component{
			Ref:         systemRef,
			Type:        "operating-system",
			Name:        cmp.Or(osRelease["ID"], "debian"),
			Version:     cmp.Or(s.Version, osRelease["VERSION_ID"]),
			Description: osRelease["PRETTY_NAME"],
			Properties:  slices.DeleteFunc(slices.Clone(s.Properties), func(p Property) bool { return p.Value == "" }),
		},
	}
}

// packageComponent describes one package. The package URL also serves as the reference.
func (s *System) packageComponent(p dpkg.Package, release map[string]string) component {
	summary, _, _ := strings.Cut(p["description"], "\n")
	purl := packageURL(p, release)
	return component{
		Ref:         purl,
		Type:        "library",
		Publisher:   lexer.ToUTF8(p["maintainer"]),
		Name:        p["package"],
		Version:     p["version"],
		Description: lexer.ToUTF8(summary),
		Licenses:    licenses(s.Copyrights[p["package"]]),
		PURL:        purl,
	}
}

// A provider is a package that can meet a dependency on a name. The name is either the
// package's own or is listed in its Provides field.
type provider struct{ ref, arch string }

// dependsOn returns the sorted references of the packages that can meet p's dependencies. It leaves
// out ownRef, which is the reference of p. If a dependency has a provider of p's architecture, its providers
// of other architectures are left out too, except where p or the provider has the architecture "all".
func dependsOn(p dpkg.Package, ownRef string, providers map[string][]provider) (refs []string) {
	arch := p["architecture"]
	relations := slices.Concat(p.Relations("pre-depends"), p.Relations("depends"))
	for _, name := range slices.Concat(relations...) {
		candidates := providers[name]
		hasNative := slices.ContainsFunc(candidates, func(c provider) bool { return c.arch == arch })
		for _, c := range candidates {
			isForeign := c.arch != arch && c.arch != "all" && arch != "all"
			if c.ref != ownRef && (!hasNative || !isForeign) {
				refs = append(refs, c.ref)
			}
		}
	}
	slices.Sort(refs)
	return slices.Compact(refs)
}

// licenses returns the licenses that a copyright file names, if the file is in Debian's
// machine-readable format. The names are Debian's short names, and not all are SPDX ids.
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

// parseRelease returns the variables in the text of os-release, without their quotes.
func parseRelease(text string) map[string]string {
	values := map[string]string{}
	for line := range strings.Lines(lexer.ToUTF8(text)) {
		name, value, _ := strings.Cut(strings.TrimSpace(line), "=")
		values[name] = strings.Trim(value, `"'`)
	}
	return values
}

// serialNumber returns a UUID that is derived from text, as a URN.
func serialNumber(text []byte) string {
	id := sha256.Sum256(text)
	id[6] = id[6]&0x0f | 0x50 // Version 5 marks a UUID that is the hash of a name.
	id[8] = id[8]&0x3f | 0x80 // These bits are the variant of RFC 4122.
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
