package cpio

import (
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// The reader gives earlyAttr to the members of the uncompressed archives at the start of an
// initramfs, so that the writer puts them into an early archive again. The last archive is
// never early. The reader learns that an archive was not the last only when the next
// archive starts. So trackEarly collects the members, and markEarly marks them later.

// A namedInode is a member that has been added to the image.
type namedInode struct {
	name  string
	inode *tree.Inode
}

// trackEarly is called for each member, and collects the members that may prove to be early. A member that
// replaces an early member becomes early at once, whichever archive holds it.
func (r *reader) trackEarly(name string, in *tree.Inode) {
	if r.sawCompressed && len(r.earlyNames) == 0 { // Neither this member nor any later one can be early.
		return
	}
	name = input.Clean(name)
	if r.earlyNames[name] {
		in.SetAttr(earlyAttr, "true")
	}
	if !r.sawCompressed {
		r.maybeEarly = append(r.maybeEarly, namedInode{name, in})
	}
}

// markEarly is called at the start of each archive. It marks the members that trackEarly
// has collected from the previous archive, except for the root directory.
func (r *reader) markEarly() {
	for _, m := range r.maybeEarly {
		if m.name != "." {
			m.inode.SetAttr(earlyAttr, "true")
		}
		if m.inode.Kind != tree.Dir {
			r.earlyNames[m.name] = true
		}
	}
	r.maybeEarly = nil
}
