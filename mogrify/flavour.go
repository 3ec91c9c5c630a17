package mogrify

import (
	"errors"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// stem returns CNAME-COMMIT, by which the Garden Linux builder names artifacts,
// or "" if the lines are not those of features.
func (img *Image) stem() string {
	cname, commit := img.variable("BUILDER_CNAME"), img.variable("BUILDER_COMMIT")
	if cname == "" {
		return ""
	}
	return strings.ReplaceAll(cname+"-"+commit[:min(len(commit), 8)], "/", "_")
}

// Artifacts returns an output in dir for all that a set of features offers: the
// tar, the reports that the tree has the facts for, what each artifact line makes
// and starts from, and a disk for a platform that has no other image.
func (img *Image) Artifacts(dir string) (outputs []emit.Output, err error) {
	if img.stem() == "" {
		return nil, errors.New("only the lines of features say which artifacts there are; name each output with -o")
	}
	extensions := []string{"tar"}
	for _, r := range reports() {
		if r.sources == nil || slices.ContainsFunc(r.sources, img.has) {
			extensions = append(extensions, r.ext)
		}
	}
	scripts := img.lines("artifact")
	for _, a := range scripts {
		extensions = append(extensions, a.Get("from"), a.Get("ext"))
	}
	hasImage := slices.ContainsFunc(scripts, func(a lexer.Action) bool { return findReport(a.Get("ext")) == nil })
	if !hasImage && img.variable("BUILDER_FEATURES_PLATFORMS") != "" && len(img.lines("partition")) > 0 {
		extensions = append(extensions, "raw")
	}
	for i, ext := range extensions {
		if ext != "" && !slices.Contains(extensions[:i], ext) {
			outputs = append(outputs, emit.Output{Path: filepath.Join(dir, img.stem()+"."+ext)})
		}
	}
	return outputs, nil
}

func (img *Image) has(path string) bool {
	n, _ := img.tree.Root.Lookup(path, tree.Follow)
	return n != nil
}

// partitions returns the partition and blob lines. The large journal that an fstab
// gives to a root without a size goes if a transform has since made that small.
func (img *Image) partitions() []lexer.Action {
	lines := img.lines("partition")
	for i, a := range lines {
		size, err := tree.ParseSize(a.Get("size"))
		isSmall := err == nil && size < 2<<30 || a.Get("size") == "min"
		if isSmall && a.Get("journal-size") == "512M" && a.Get("origin") != "" {
			lines[i] = a.Clone()
			lines[i].Delete("journal-size")
		}
	}
	return append(lines, img.lines("blob")...)
}
