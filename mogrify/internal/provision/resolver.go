package provision

import (
	"bytes"
	"errors"
	"io/fs"
	"slices"
	"strings"
)

const (
	resolver    = "etc/resolv.conf"
	ownResolver = "etc/.own-while-mogrify-builds"
	// resolverMark tells copies of the host's resolv.conf from an image's own.
	resolverMark = "# The host's, while mogrify builds this image.\n"
)

// lendResolver lets programs use the network as the host does. The root's own
// resolv.conf, which often leads to a service that is not running, waits aside.
func (v *visit) lendResolver(host []byte) {
	lent := slices.Concat([]byte(resolverMark), host, []byte("\n"))
	hadOwn := v.dir.Rename(resolver, ownResolver) == nil
	if v.dir.WriteFile(resolver, lent, 0o644) != nil {
		return
	}
	v.undo = append(v.undo, func() (err error) {
		added, stillLent := v.takeBack(resolver, lent)
		// Packages keep copies when they take the file over.
		entries, _ := fs.ReadDir(v.dir.FS(), "etc")
		for _, e := range entries {
			if strings.Contains(e.Name(), "resolv") {
				v.takeBack("etc/"+e.Name(), lent)
			}
		}
		if !stillLent {
			return v.dir.RemoveAll(ownResolver)
		}
		if hadOwn {
			err = v.dir.Rename(ownResolver, resolver)
		}
		if len(added) > 0 {
			own, _ := v.dir.ReadFile(resolver)
			err = errors.Join(err, v.dir.RemoveAll(resolver), v.dir.WriteFile(resolver, append(own, added...), 0o644))
		}
		return err
	})
}

// takeBack removes a file if it stems from the one that was lent, and returns
// the lines that it has gained.
func (v *visit) takeBack(name string, lent []byte) (added []byte, removed bool) {
	if info, err := v.dir.Lstat(name); err != nil || !info.Mode().IsRegular() {
		return nil, false
	}
	now, _ := v.dir.ReadFile(name)
	if !bytes.Contains(now, []byte(resolverMark)) {
		return nil, false
	}
	old := slices.Collect(strings.Lines(string(lent)))
	for line := range strings.Lines(string(now)) {
		if !slices.Contains(old, line) {
			added = append(added, line...)
		}
	}
	return added, v.dir.Remove(name) == nil
}
