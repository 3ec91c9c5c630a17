// Package rootcache keeps what the programs of a provisioning stage have changed in a
// root. [Inputs] are all that those programs can see, and [Inputs.Key] is the one place
// where a key is made. A [Cache] stores a tar under each key. [Packages] stores the
// packages that apt downloads.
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
	// The keys in the older folders roots-1 and finished-1 left out some of what
	// scripts can see, so those are never read.
	folder = "roots-2"

	keptPerStage = 8 // those least recently used go
)

// A Cache is a directory of entries. An entry is STAGE-KEY-SUM.tar, where SUM is the
// tar's CRC-32C, and STAGE-KEY-SUM.json, which has the state of the side files.
type Cache struct {
	Dir  string // the whole cache, which also has other folders
	Warn func(message string)
}

// stored returns the paths of the tars whose names start with prefix.
func (c *Cache) stored(prefix string) (paths []string) {
	dir := filepath.Join(c.Dir, folder)
	isOurs := regexp.MustCompile(`^[a-z]+-[0-9a-f]{32}-[0-9a-f]{8}\.tar$`)
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), prefix+"-") && isOurs.MatchString(e.Name()) {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths
}

func sideFilesPath(tar string) string { return strings.TrimSuffix(tar, ".tar") + ".json" }

// Get opens the tar of a key, or returns nil. The tar counts only if each side file
// that was stored with it is unchanged in sideFiles.
func (c *Cache) Get(key string, sideFiles Files) *os.File {
	for _, path := range c.stored(key) {
		f, err := os.Open(path)
		if err != nil { // another build has just removed it
			continue
		}
		stored, err := check(f)
		if err != nil {
			c.Warn(path + " is damaged, and is made anew")
		} else if stored.FirstChange(sideFiles) == "" {
			_ = os.Chtimes(sideFilesPath(path), time.Now(), time.Now())
			return f
		}
		_ = f.Close()
	}
	return nil
}

// check verifies a tar, and returns the side files that were stored with it.
func check(tar *os.File) (sideFiles Files, err error) {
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

// checksum leaves the offset of f as it is.
func checksum(f *os.File) (string, error) {
	h := crc32.New(crc32.MakeTable(crc32.Castagnoli))
	_, err := io.CopyBuffer(h, io.NewSectionReader(f, 0, 1<<62), make([]byte, 256<<10))
	return fmt.Sprintf("%08x", h.Sum32()), err
}

// Put stores a copy of the tar at path, in place of any with that key.
func (c *Cache) Put(key, path string, sideFiles Files) error {
	dir := filepath.Join(c.Dir, folder)
	if err := os.MkdirAll(dir, 0o700); err != nil { // a root has set-id programs and secrets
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
	remove(c.stored(key))
	name := filepath.Join(dir, key+"-"+sum+".tar")
	if err := writeWhole(sideFilesPath(name), bytes.NewReader(text)); err != nil {
		return err
	}
	if err := writeWhole(name, tar); err != nil {
		remove([]string{name})
		return err
	}
	stage, _, _ := strings.Cut(key, "-")
	c.trim(stage)
	return nil
}

// writeWhole writes a file so that another build sees all of it or nothing.
func writeWhole(path string, content io.Reader) error {
	temp, err := os.OpenFile(tempfile.NameBeside(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_, err = io.Copy(temp, content)
	if err := errors.Join(err, temp.Close()); err != nil {
		return err
	}
	return os.Rename(temp.Name(), path)
}

// trim removes the entries of a stage that were least recently used.
func (c *Cache) trim(stage string) {
	used := func(path string) (t time.Time) {
		if info, err := os.Stat(sideFilesPath(path)); err == nil {
			t = info.ModTime()
		}
		return t
	}
	all := c.stored(stage)
	slices.SortFunc(all, func(a, b string) int { return used(b).Compare(used(a)) })
	remove(all[min(keptPerStage, len(all)):])
}

func remove(tars []string) {
	for _, path := range tars {
		_ = os.Remove(path)
		_ = os.Remove(sideFilesPath(path))
	}
}
