// Package rootcache stores what the programs of a provisioning stage have changed in a
// root, so that a later build need not run them. A description of all that the programs can
// see goes in, and the tar of their changes comes out.
//
// Start reading at [Inputs.Key], the only place where a key is made. A [Hasher] describes
// the host's files for that key, and a [Cache] stores a tar under each key. [Packages] is a
// separate cache for the packages that apt downloads.
package rootcache

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"time"

	"mogrify/transform/tempfile"
)

const (
	// folder is the subdirectory of the cache that has the entries. The older folders
	// roots-1 and finished-1 are never read, since their keys left out some of what scripts can see.
	folder = "roots-2"

	// keptPerStage is the most entries that the cache keeps for one stage.
	keptPerStage = 8
)

// A Cache is a directory of entries, each of which has two files. KEY-SUM.tar has the changes.
// KEY has the form STAGE-HASH, and SUM is the tar's CRC-32C. KEY-SUM.json describes the side files,
// which are the files in /builder/.build, a folder outside the root that scripts can write to. The time
// of the JSON file says when the entry was last used.
type Cache struct {
	Dir  string // the whole cache, which also has other folders
	Warn func(message string)
}

// tarsWithPrefix returns the paths of the stored tars whose names start with prefix, which is either a
// key or the name of a stage.
func (c *Cache) tarsWithPrefix(prefix string) (paths []string) {
	dir := filepath.Join(c.Dir, folder)
	isOurs := regexp.MustCompile(`^[a-z]+-[0-9a-f]{32}-[0-9a-f]{8}\.tar$`)
	entries, _ := os.ReadDir(dir) // A folder that cannot be read counts as empty.
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), prefix+"-") && isOurs.MatchString(e.Name()) {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths
}

// sideFilesPath returns the path of the JSON file that belongs to a tar.
func sideFilesPath(tar string) string { return strings.TrimSuffix(tar, ".tar") + ".json" }

// Get opens the tar of a key, or returns nil if there is no usable entry. The argument sideFiles
// describes the side files as they are now. An entry is usable only if every side file that
// was stored with the entry is unchanged; new side files do not matter.
func (c *Cache) Get(key string, sideFiles Files) *os.File {
	for _, path := range c.tarsWithPrefix(key) {
		f, err := os.Open(path)
		if err != nil {
			continue // Another build has just removed the entry.
		}
		stored, err := verify(f)
		if err != nil {
			c.Warn(path + " is damaged, so it is rebuilt")
		} else if stored.FirstChange(sideFiles) == "" {
			// Mark the entry as used. If that fails, the entry is merely evicted sooner.
			_ = os.Chtimes(sideFilesPath(path), time.Now(), time.Now())
			return f
		}
		_ = f.Close()
	}
	return nil
}

// verify compares a tar with the checksum in its name, and returns the description of the
// side files that was stored with the tar.
func verify(tar *os.File) (sideFiles Files, err error) {
	sum, err := checksum(tar)
	if err != nil || !strings.HasSuffix(tar.Name(), "-"+sum+".tar") {
		return nil, errors.New("wrong checksum")
	}
	text, err := os.ReadFile(sideFilesPath(tar.Name()))
	if err != nil {
		return nil, err
	}
	err = json.Unmarshal(text, &sideFiles)
	return sideFiles, err
}

// checksum returns the CRC-32C of a file in hexadecimal. It does not move the file's offset.
func checksum(f *os.File) (string, error) {
	h := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	// The section is longer than any file, so it reaches to the end.
	_, err := io.CopyBuffer(h, io.NewSectionReader(f, 0, 1<<62), make([]byte, 256<<10))
	return fmt.Sprintf("%08x", h.Sum32()), err
}

// Put stores a copy of the tar at path, and replaces any entry with the same key.
func (c *Cache) Put(key, path string, sideFiles Files) error {
	dir := filepath.Join(c.Dir, folder)
	// The directory is private, since a root has set-id programs and secrets.
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	tar, err := os.Open(path)
	if err != nil {
		return err
	}
	defer tar.Close()
	sum, err := checksum(tar)
	if err != nil {
		return err
	}
	text, err := json.Marshal(sideFiles)
	if err != nil {
		return err
	}
	removeEntries(c.tarsWithPrefix(key))
	name := filepath.Join(dir, key+"-"+sum+".tar")
	// The tar is written last, so that another build never finds it without its JSON file.
	if err := tempfile.WriteAtomically(sideFilesPath(name), bytes.NewReader(text), 0o644); err != nil {
		return err
	}
	if err := tempfile.WriteAtomically(name, tar, 0o644); err != nil {
		removeEntries([]string{name})
		return err
	}
	stage, _, _ := strings.Cut(key, "-")
	c.evictOld(stage)
	return nil
}

// evictOld removes all entries of a stage but the keptPerStage that were used most recently.
func (c *Cache) evictOld(stage string) {
	lastUsed := func(path string) (t time.Time) {
		if info, err := os.Stat(sideFilesPath(path)); err == nil {
			t = info.ModTime()
		}
		return t
	}
	tars := c.tarsWithPrefix(stage)
	slices.SortFunc(tars, func(a, b string) int { return lastUsed(b).Compare(lastUsed(a)) })
	removeEntries(tars[min(keptPerStage, len(tars)):])
}

// removeEntries removes tars together with their JSON files. It ignores errors, since another build may
// have removed the files already.
func removeEntries(tars []string) {
	for _, path := range tars {
		_ = os.Remove(path)
		_ = os.Remove(sideFilesPath(path))
	}
}
