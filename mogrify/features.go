package mogrify

import (
	"errors"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/transform/hostpath"
	"mogrify/transform/tree"
)

// artifactStem returns CNAME-COMMIT, which is how the Garden Linux builder names its artifacts.
// It returns "" if the lines do not come from features.
func (img *Image) artifactStem() string {
	cname := img.variable("BUILDER_CNAME")
	commit := img.variable("BUILDER_COMMIT")
	if cname == "" {
		return ""
	}
	// The commit is shortened to 8 characters. A slash cannot be part of a file name.
	return strings.ReplaceAll(cname+"-"+commit[:min(len(commit), 8)], "/", "_")
}

// Artifacts returns an output in dir for each file that a set of Garden Linux features offers:
//
//   - the tar;
//   - each report for which the tree has the necessary files;
//   - the output (ext=) and the input (from=) of the script on each artifact line;
//   - a raw disk, if there is a platform with partitions and no script makes an image.
func (img *Image) Artifacts(dir string) (outputs []emit.Output, err error) {
	if img.artifactStem() == "" {
		return nil, errors.New("only the lines of features say which artifacts there are; name each output with -o")
	}
	extensions := []string{"tar"}
	for _, r := range reports() {
		if r.needsOneOf == nil || slices.ContainsFunc(r.needsOneOf, img.hasPath) {
			extensions = append(extensions, r.ext)
		}
	}
	scripts := img.metadataLines("artifact")
	for _, a := range scripts {
		extensions = append(extensions, a.Get("from"), a.Get("ext"))
	}
	// Any result of a script counts as an image, unless it is a report.
	hasImage := slices.ContainsFunc(scripts, func(a lexer.Action) bool { return findReport(a.Get("ext")) == nil })
	if !hasImage && img.variable("BUILDER_FEATURES_PLATFORMS") != "" && len(img.metadataLines("partition")) > 0 {
		extensions = append(extensions, "raw")
	}
	for i, ext := range extensions {
		if ext != "" && !slices.Contains(extensions[:i], ext) {
			outputs = append(outputs, emit.Output{Path: hostpath.Join(dir, img.artifactStem()+"."+ext)})
		}
	}
	return outputs, nil
}

// hasPath reports whether path leads to an entry of the image. It follows symbolic links.
func (img *Image) hasPath(path string) bool {
	n, _ := img.tree.Root.Lookup(path, tree.Follow)
	return n != nil
}
