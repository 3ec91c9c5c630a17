package input

import (
	"fmt"
	"os"
	"slices"
)

// Contents are read long after the entries that point to them. If an image is overwritten in
// between, the contents are garbage, and reading them a second time would not reveal that. So the
// set compares the size and modification time of each image with those that the image had when opened.

func (s *Set) addWatched(h *hostFile) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.watched = append(s.watched, h)
}

// Watch adds a file that the caller has opened to those that [Set.CheckUnchanged] checks.
func (s *Set) Watch(f *os.File, name string) {
	if info, err := f.Stat(); err == nil {
		s.addWatched(&hostFile{set: s, path: name, info: info, file: f})
	}
}

// CheckUnchanged fails if an image has been written to since it was opened. The argument lists the
// paths that this run is about to replace. If an image was read from one of those paths, CheckUnchanged
// also fails if another run has put a new file there in the meantime.
func (s *Set) CheckUnchanged(replaced []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, h := range s.watched {
		if !h.info.Mode().IsRegular() {
			continue
		}
		// atPath describes the file that has the path now. The size and time come from the descriptor if it
		// is still open, and otherwise from atPath. A failed Stat gives nil, for which SameFile is false.
		atPath, _ := os.Stat(h.path)
		now := atPath
		if h.file != nil {
			now, _ = h.file.Stat()
		}
		if os.SameFile(now, h.info) && (now.Size() != h.info.Size() || !now.ModTime().Equal(h.info.ModTime())) {
			return h.errChanged()
		}
		isOutput := func(path string) bool {
			info, _ := os.Stat(path)
			return os.SameFile(info, atPath)
		}
		if !os.SameFile(atPath, h.info) && slices.ContainsFunc(replaced, isOutput) {
			return fmt.Errorf("another run has replaced %s since it was read, "+
				"and its work would be lost; try again", h.path)
		}
	}
	return nil
}

func (h *hostFile) errChanged() error {
	return fmt.Errorf("%s changed while the image was being made", h.path)
}
