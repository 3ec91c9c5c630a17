// Package need lets a test declare what it needs from the machine; see [Tools]. If something is
// missing, the test is skipped with a message that names it. Under CI=true the test fails instead,
// since CI must not pass by running nothing.
package need

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Tools ends the test unless all the names are available. See [Missing] for what a name can be.
func Tools(t testing.TB, names ...string) {
	t.Helper()
	if missing := Missing(names...); missing != "" {
		SkipOrFail(t, missing)
	}
}

// Root ends the test unless it runs as the superuser.
func Root(t testing.TB) {
	t.Helper()
	Tools(t, "root")
}

// Missing returns the names that are not available, separated by commas. The name "root" stands for
// being the superuser, a name such as "liblzo2.so.2" for a library, and any other name for a
// program on PATH.
func Missing(names ...string) string {
	var missing []string
	for _, name := range names {
		if !isAvailable(name) {
			missing = append(missing, name)
		}
	}
	return strings.Join(missing, ", ")
}

func isAvailable(name string) bool {
	switch {
	case name == "root":
		return os.Geteuid() == 0
	case strings.Contains(name, ".so."):
		return hasLibrary(name)
	}
	_, err := exec.LookPath(name)
	return err == nil
}

func hasLibrary(name string) bool {
	plain, _ := filepath.Glob("/usr/lib*/" + name)
	multiarch, _ := filepath.Glob("/usr/lib/*-linux-gnu*/" + name)
	return slices.ContainsFunc(slices.Concat(plain, multiarch), func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && info.Mode().IsRegular()
	})
}

// Required reports whether a missing requirement fails a test instead of skipping it.
func Required() bool { return os.Getenv("CI") == "true" }

// SkipOrFail skips or fails a test because a requirement is missing. The argument what names the
// requirement.
func SkipOrFail(t testing.TB, what string) {
	t.Helper()
	if Required() {
		t.Fatalf("needs %s", what)
	}
	t.Skipf("needs %s", what)
}
