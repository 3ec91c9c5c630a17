package feature

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

func (b *build) addScripts(stage string) error {
	for _, path := range b.having("exec." + stage) {
		if err := b.addScript("script", path, "stage", stage); err != nil {
			return err
		}
	}
	return nil
}

func (b *build) addScript(kind, path string, attrs ...string) error {
	b.add(kind, path, lexer.Position{File: path, Line: 1}, append(attrs, "surroundings", "builder", "feature", filepath.Base(filepath.Dir(path)))...)
	return provision.CheckScript(path)
}

// addArtifacts adds the image and convert scripts. As with the builder, an empty
// one does not count.
func (b *build) addArtifacts(context.Context) error {
	makers := map[string]string{}
	for _, f := range b.ordered {
		entries, err := os.ReadDir(f.dir)
		if err != nil {
			return err
		}
		for _, e := range entries {
			ext, from := artifactOf(e.Name())
			path := filepath.Join(f.dir, e.Name())
			if info, err := os.Stat(path); ext == "" || err == nil && (info.IsDir() || info.Size() == 0) {
				continue
			}
			if makers[ext] != "" {
				return fmt.Errorf("%s and %s both make .%s", makers[ext], path, ext)
			}
			makers[ext] = path
			if err := b.addScript("artifact", path, "ext", ext, "from", from); err != nil {
				return err
			}
		}
	}
	return nil
}

// artifactOf returns the extension that a file in a feature makes, or "" if it
// is no such script, and the one that it starts from.
func artifactOf(name string) (ext, from string) {
	switch verb, rest, _ := strings.Cut(name, "."); {
	case name == "image":
		return "raw", "tar"
	case verb == "image" && !strings.Contains(rest, "~"):
		return rest, "tar"
	case verb != "convert" || strings.HasSuffix(rest, "~"): // an editor's backup
		return "", ""
	case strings.Contains(rest, "~"):
		ext, from, _ = strings.Cut(rest, "~")
		return ext, from
	default:
		return rest, "raw"
	}
}
