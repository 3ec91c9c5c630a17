package main

import (
	"bytes"
	"os"
	"slices"
	"strings"
	"time"

	"mogrify/mogrify"
)

// depfileCompanion describes the depfile of -M, which is written to path when the images are written. The
// targets of its make rule are the given targets, and the files that emit --all writes in artifactDir.
// Without --all, artifactDir is "".
func depfileCompanion(path, artifactDir string, targets ...string) mogrify.Companion {
	targets = slices.DeleteFunc(slices.Clone(targets), func(name string) bool { return name == "" || name == "-" })
	if len(targets) == 0 && artifactDir == "" {
		targets = []string{defaultTarget(path)}
	}
	return mogrify.Companion{
		Path: path,
		Text: func(img *mogrify.Image) []byte {
			return makeRule(slices.Concat(targets, artifactPaths(img, artifactDir)), img.Read())
		},
		// This recognizes the depfile of an earlier run, which a scan must leave out of the image.
		Earlier: func(start []byte) bool {
			// The first line of a depfile is "TARGET...:", and may be continued with a backslash.
			first, _, _ := bytes.Cut(start, []byte("\n"))
			return bytes.HasSuffix(bytes.TrimSuffix(first, []byte(` \`)), []byte(":"))
		},
	}
}

// defaultTarget returns the target of a depfile whose run has no named output. For example,
// the target of out.p5m.d is out.p5m.
func defaultTarget(depfile string) string { return strings.TrimSuffix(depfile, ".d") }

// touchDirectories updates the modification time of each output that is a directory. Such a directory is
// written with the time of the image's root, so make would otherwise always find it out of date.
func touchDirectories(outputs []string) {
	for _, path := range outputs {
		if info, err := os.Stat(path); err == nil && info.IsDir() {
			_ = os.Chtimes(path, time.Time{}, time.Now()) // A failure only causes another build.
		}
	}
}
