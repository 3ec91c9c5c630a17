package rootcache

import (
	"os"
	"path/filepath"
	"strings"

	"mogrify/transform/tempfile"
)

// Packages is the folder of the cache that holds .deb files, under the names that apt
// gives them. Apt never sees this folder itself, and gets only copies whose SHA-256 has
// been checked. That check is needed because a name does not say which source a package came
// from, and apt checks only the size of a file that it finds in its archive directory.
type Packages struct{ dir string }

// OpenPackages returns the packages in the cache at dir.
func OpenPackages(dir string) Packages { return Packages{filepath.Join(dir, "packages-1")} }

// Get copies the package of that name into destDir, if the cached file has the
// given SHA-256.
func (p Packages) Get(name, sha256, destDir string) (found bool) {
	target := filepath.Join(destDir, name)
	if copyAtomically(filepath.Join(p.dir, name), target) != nil {
		return false
	}
	// Check the copy and not the cached file, which another build may replace at any time.
	if sum, err := sumFile(target); err != nil || !strings.EqualFold(sum, sha256) {
		_ = os.Remove(target) // Apt must not find the wrong file.
		return false
	}
	return true
}

// Put stores the package at path, and replaces any package with the same name.
func (p Packages) Put(path string) error {
	if err := os.MkdirAll(p.dir, 0o755); err != nil {
		return err
	}
	return copyAtomically(path, filepath.Join(p.dir, filepath.Base(path)))
}

func copyAtomically(from, to string) error {
	f, err := os.Open(from)
	if err != nil {
		return err
	}
	defer f.Close()
	return tempfile.WriteAtomically(to, f, 0o644)
}
