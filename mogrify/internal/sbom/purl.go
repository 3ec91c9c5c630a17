package sbom

import (
	"cmp"
	"fmt"
	"strings"

	"mogrify/mogrify/internal/dpkg"
)

// packageURL returns the package URL (purl) of p, such as
// pkg:deb/debian/libc6@2.36-9?arch=amd64&distro=debian-12&upstream=glibc. Vulnerability
// scanners need the qualifiers distro and upstream to find a distribution's advisories.
// The release argument holds the variables of os-release.
func packageURL(p dpkg.Package, release map[string]string) string {
	vendor := strings.ToLower(cmp.Or(release["ID"], "debian"))
	distro := ""
	if version := cmp.Or(release["VERSION_ID"], release["VERSION_CODENAME"], release["IMAGE_VERSION"]); version != "" {
		distro = vendor + "-" + version
	}
	// The qualifier upstream names the source package. Dpkg omits the source's version if it equals p's
	// version, and omits the source altogether if the names are equal too.
	upstream, sourceVersion := p.Source()
	if sourceVersion != "" {
		upstream += "@" + sourceVersion
	}
	purl := "pkg:deb/" + escape(vendor) + "/" + escape(p["package"])
	if p["version"] != "" {
		purl += "@" + escape(p["version"])
	}
	qualifiers := []struct{ key, value string }{{"arch", p["architecture"]}, {"distro", distro}, {"upstream", upstream}}
	separator := "?"
	for _, q := range qualifiers {
		if q.value != "" {
			purl += separator + q.key + "=" + escape(q.value)
			separator = "&"
		}
	}
	return purl
}

// escape percent-encodes each byte that may not appear literally in a part of a package URL.
func escape(text string) string {
	var out []byte
	for _, c := range []byte(text) {
		isAlphanumeric := 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z' || '0' <= c && c <= '9'
		if isAlphanumeric || strings.IndexByte(".-_~:", c) >= 0 {
			out = append(out, c)
		} else {
			out = fmt.Appendf(out, "%%%02X", c)
		}
	}
	return string(out)
}
