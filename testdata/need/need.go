// Package need lets a test say what it needs from the machine. Without it the
// test skips by name, except under CI=true, where it fails: CI must not pass
// by running nothing.
package need

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// Tools needs the named programs on PATH.
func Tools(t testing.TB, names ...string) {
	t.Helper()
	if missing := Missing(names...); missing != "" {
		Lack(t, missing)
	}
}

// Root needs the superuser.
func Root(t testing.TB) {
	t.Helper()
	Tools(t, "root")
}

// Missing lists those of the named programs that are not on PATH. The name
// "root" stands for being the superuser, and one such as "liblzo2.so.2" for a library.
func Missing(names ...string) string {
	var missing []string
	for _, name := range names {
		if name == "root" {
			if os.Geteuid() != 0 {
				missing = append(missing, name)
			}
		} else if strings.Contains(name, ".so.") {
			if !hasLibrary(name) {
				missing = append(missing, name)
			}
		} else if _, err := exec.LookPath(name); err != nil {
			missing = append(missing, name)
		}
	}
	return strings.Join(missing, ", ")
}

func hasLibrary(name string) bool {
	plain, _ := filepath.Glob("/usr/lib*/" + name)
	multiarch, _ := filepath.Glob("/usr/lib/*-linux-gnu*/" + name)
	return slices.ContainsFunc(slices.Concat(plain, multiarch), func(path string) bool {
		info, err := os.Stat(path)
		return err == nil && info.Mode().IsRegular()
	})
}

// Required reports whether what is missing is a failure.
func Required() bool { return os.Getenv("CI") == "true" }

// Lack ends a test that has found what to be missing.
func Lack(t testing.TB, what string) {
	t.Helper()
	if Required() {
		t.Fatalf("needs %s", what)
	}
	t.Skipf("needs %s", what)
}
