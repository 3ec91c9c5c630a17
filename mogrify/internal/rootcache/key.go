package rootcache

import (
	"crypto/sha256"
	"fmt"
	"os"

	"mogrify/mogrify/internal/workcopy"
)

// Inputs are all that the programs of one stage can see, apart from the network and the
// host's own programs. Nothing here depends on what a program has actually read.
type Inputs struct {
	Stage    string
	Tree     *workcopy.Listing // the root before they run
	Settings []string          // their lines, their variables, and whatever else they are told
	Files    Files             // those of the host that they can read
}

// Key returns the name under which the result of the programs is stored.
func (in *Inputs) Key() string {
	h := sha256.New()
	// An ordinary user's programs see stand-ins for devices, and can make none.
	_, _ = fmt.Fprintf(h, "%t %q %q\n", os.Geteuid() == 0, in.Settings, in.Files)
	for _, s := range in.Tree.Inodes {
		_, _ = fmt.Fprintf(h, "%d %o %d %d %d %d %d %q %q\n", s.Kind, s.Mode, s.UID, s.GID, s.Major, s.Minor, s.Time, s.Source, s.Xattrs)
	}
	for _, name := range in.Tree.Names {
		_, _ = fmt.Fprintf(h, "%q %d\n", name.Path, name.Inode)
	}
	return fmt.Sprintf("%s-%x", in.Stage, h.Sum(nil)[:16])
}
