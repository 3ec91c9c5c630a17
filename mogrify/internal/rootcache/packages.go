package rootcache

import (
	"os"
	"path/filepath"
	"strings"
)

// Packages is the folder of the cache that holds .deb files, under the names that apt
// gives them. A name says nothing of the source, and apt checks only the size of a
// file that it finds, so apt never sees this folder itself.
type Packages struct{ dir string }

// OpenPackages returns the packages in the cache at dir.
func OpenPackages(dir string) Packages { return Packages{filepath.Join(dir, "packages-1")} }

// Get copies a package into the directory to, if the cache has it with that SHA-256.
func (p Packages) Get(name, sha256, to string) (found bool) {
	target := filepath.Join(to, name)
	if copyWhole(filepath.Join(p.dir, name), target) != nil {
		return false
	}
	// The copy is checked, since another build may replace the original at any time.
	if sum, err := sumFile(target); err != nil || !strings.EqualFold(sum, sha256) {
		_ = os.Remove(target)
		return false
	}
	return true
}

// Put stores the package at path, in place of any with its name.
func (p Packages) Put(path string) error {
	if err := os.MkdirAll(p.dir, 0o755); err != nil {
		return err
	}
	return copyWhole(path, filepath.Join(p.dir, filepath.Base(path)))
}

func copyWhole(from, to string) error {
	f, err := os.Open(from)
	if err != nil {
		return err
	}
	defer f.Close()
	return writeWhole(to, f)
}
