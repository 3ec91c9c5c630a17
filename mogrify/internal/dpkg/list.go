package dpkg

import "strings"

const infoDir = "var/lib/dpkg/info/"

// ListFiles returns the places where a root may list the files of p, the best first.
func (p Package) ListFiles() []string {
	name := p["package"]
	return []string{infoDir + name + ":" + p["architecture"] + ".list", infoDir + name + ".list", StatusDir + "/" + name + ".md5sums"}
}

// ParseList returns the paths in one of [Package.ListFiles], with no leading slash.
func ParseList(text string) (paths []string) {
	for line := range strings.Lines(text) {
		path, isPlain := strings.CutPrefix(strings.TrimSuffix(line, "\n"), "/")
		if !isPlain {
			_, path, _ = strings.Cut(path, "  ") // after a sum
		}
		if path != "" {
			paths = append(paths, path)
		}
	}
	return paths
}
