package main

import (
	"fmt"
	"runtime"
	"runtime/debug"
	"strings"

	"mogrify/emit"
)

// version is set by the linker in a release.
var version string

// versionNumber returns the version of a release, or else the version of the Go module.
func versionNumber() string {
	if info, ok := debug.ReadBuildInfo(); version == "" && ok {
		return strings.TrimPrefix(info.Main.Version, "v")
	}
	return version
}

// versionText returns the text of --version.
func versionText() string {
	return fmt.Sprintf("mogrify %s (%s, %s/%s)\n%s\n",
		versionNumber(), runtime.Version(), runtime.GOOS, runtime.GOARCH, strings.Join(emit.Codecs(), "\n"))
}
