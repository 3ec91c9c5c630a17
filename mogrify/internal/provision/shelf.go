package provision

import (
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

const keyDigits = 32

// A shelf is a folder of the cache that holds roots. Each is a tar, named by its
// key and then by a hash of itself. Its [record] lies beside it, as JSON.
type shelf struct {
	*worker
	dir         string
	room        int  // for how many; those least recently used go
	needsRecord bool // otherwise a root without one depends on its key alone
}

func recordOf(tar string) string { return strings.TrimSuffix(tar, ".tar") + ".json" }

func sumFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	h := sha256.New()
	_, err = io.Copy(h, f)
	return fmt.Sprintf("%x", h.Sum(nil))[:keyDigits], err
}

// stored returns the paths of the roots whose keys start with prefix.
func (s shelf) stored(prefix string) (paths []string) {
	entries, _ := os.ReadDir(s.dir)
	for _, e := range entries {
		stem, ok := strings.CutSuffix(e.Name(), ".tar")
		if ok && len(stem) == 2*keyDigits+1 && strings.Trim(stem, "0123456789abcdef") == "-" && strings.HasPrefix(stem, prefix) {
			paths = append(paths, filepath.Join(s.dir, e.Name()))
		}
	}
	return paths
}

// find returns the path of a root that is whole and whose record holds, or "".
func (s shelf) find(key string) (string, record) {
	if s.Refresh {
		return "", record{}
	}
	for _, path := range s.stored(key) {
		var rec record
		text, err := os.ReadFile(recordOf(path))
		if err == nil {
			err = json.Unmarshal(text, &rec)
		} else if errors.Is(err, fs.ErrNotExist) && !s.needsRecord {
			err = nil
		}
		if err == nil && !s.holds(&rec) {
			continue
		}
		if sum, _ := sumFile(path); err != nil || !strings.HasSuffix(path, "-"+sum+".tar") {
			s.parent.warn(path + " is damaged, and is made anew")
			continue
		}
		_ = os.Chtimes(path, time.Now(), time.Now())
		return path, rec
	}
	return "", record{}
}

// put stores the tar that write makes, in place of any with that key.
func (s shelf) put(key string, rec *record, write func(path string) error) error {
	if err := os.MkdirAll(s.dir, 0o700); err != nil { // a root has set-id programs and secrets
		return err
	}
	temp, err := os.CreateTemp(s.dir, "new-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_ = temp.Close()
	if err := write(temp.Name()); err != nil {
		return err
	}
	sum, err := sumFile(temp.Name())
	if err != nil {
		return err
	}
	text, err := json.Marshal(rec)
	if err != nil {
		return err
	}
	removeRoots(s.stored(key))
	path := filepath.Join(s.dir, key+"-"+sum+".tar")
	if err := os.WriteFile(recordOf(path), text, 0o600); err != nil {
		return err
	}
	defer s.tidy()
	return os.Rename(temp.Name(), path)
}

func (s shelf) tidy() {
	used := func(path string) (t time.Time) {
		if info, err := os.Stat(path); err == nil {
			t = info.ModTime()
		}
		return t
	}
	all := s.stored("")
	slices.SortFunc(all, func(a, b string) int { return used(b).Compare(used(a)) })
	removeRoots(all[min(s.room, len(all)):])
}

func removeRoots(paths []string) {
	for _, path := range paths {
		_ = os.Remove(path)
		_ = os.Remove(recordOf(path))
	}
}
