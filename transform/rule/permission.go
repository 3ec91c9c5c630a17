package rule

import (
	"cmp"
	"fmt"
	"math"
	"strconv"
	"strings"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// The operations in this file change the mode and the owner of an entry.

func compileChmod(text string) (operation, error) {
	mode, err := ParseMode(text)
	return func(s *subject) error {
		if s.Kind != tree.Symlink {
			s.Mode = mode.Apply(s.Mode, s.Kind == tree.Dir)
		}
		return nil
	}, err
}

// compileGNUChmod compiles gnu-chmod MODE; see [Mode.applyAsGNU].
func compileGNUChmod(text string) (operation, error) {
	mode, err := ParseMode(text)
	return func(s *subject) error {
		if s.Kind != tree.Symlink {
			s.Mode = mode.applyAsGNU(s.Mode, s.Kind == tree.Dir)
		}
		return nil
	}, err
}

// compileGNUChown compiles gnu-chown USER:GROUP. Like chown on Linux, the operation also removes the
// set-id bits and the capabilities from anything but a directory, even if the owner stays
// the same. The set-group-id bit is kept if the group has no execute permission.
func compileGNUChown(text string) (operation, error) {
	user, group, _ := strings.Cut(text, ":")
	if user == "" || group == "" {
		return nil, fmt.Errorf("gnu-chown needs USER:GROUP, not %q", lexer.Shorten(text))
	}
	return func(s *subject) error {
		const (
			setUID       = 0o4000
			setGID       = 0o2000
			groupExecute = 0o010
		)
		if s.Kind != tree.Dir {
			s.Mode &^= setUID
			if s.Mode&groupExecute != 0 {
				s.Mode &^= setGID
			}
			s.KeepXattrs(func(name string) bool { return name != "security.capability" })
		}
		t := s.runner.Tree
		return cmp.Or(t.Set(s.Inode, "owner", user), t.Set(s.Inode, "group", group))
	}, nil
}

// compileShiftIDs compiles shift-ids N, which adds N to the owner and to the group.
func compileShiftIDs(text string) (operation, error) {
	offset, err := strconv.ParseUint(text, 10, 32)
	if err != nil {
		return nil, fmt.Errorf("shift-ids needs a number, not %q", lexer.Shorten(text))
	}
	return func(s *subject) error {
		if uint64(max(s.UID, s.GID))+offset >= math.MaxUint32 { // MaxUint32 is (uid_t)-1, which is reserved.
			return fmt.Errorf("adding %d would overflow the owner %d or the group %d", offset, s.UID, s.GID)
		}
		s.UID += uint32(offset)
		s.GID += uint32(offset)
		return nil
	}, nil
}
