package dpkg

import (
	"context"
	"strings"

	"mogrify/mogrify/internal/treefile"
	"mogrify/transform/tree"
)

// infoDir is where dpkg keeps the list of each package's files.
const infoDir = "var/lib/dpkg/info/"

// readFileList returns the paths of the files of p, with no leading slash. It returns no paths
// if the root has no list for p.
func readFileList(ctx context.Context, root *tree.Node, p Package) ([]string, error) {
	name := p["package"]
	// The first of these files that exists is read. An image without dpkg has only the last.
	text, err := treefile.ReadOrEmpty(ctx, root,
		infoDir+name+":"+p["architecture"]+".list",
		infoDir+name+".list",
		StatusDir+"/"+name+".md5sums",
	)
	if err != nil {
		return nil, err
	}
	return parseFileList(text), nil
}

// parseFileList returns the paths in a .list file, whose lines are "/PATH", or in an .md5sums
// file, whose lines are "SUM  PATH".
func parseFileList(text string) (paths []string) {
	for line := range strings.Lines(text) {
		path, isListLine := strings.CutPrefix(strings.TrimSuffix(line, "\n"), "/")
		if !isListLine {
			_, path, _ = strings.Cut(path, "  ")
		}
		if path != "" {
			paths = append(paths, path)
		}
	}
	return paths
}
