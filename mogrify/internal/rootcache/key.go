package rootcache

import (
	"crypto/sha256"
	"fmt"
	"os"

	"mogrify/mogrify/internal/workcopy"
)

// Inputs are all that the programs of one stage can see, apart from the network and the
// host's own programs. The inputs do not depend on what a program has actually read, so
// the key is known before any program runs.
type Inputs struct {
	Stage    string
	Tree     *workcopy.Listing // the root before the programs run
	Settings []string          // the programs' lines and variables, and whatever else they are told
	Files    Files             // the host's files that the programs can read
}

// Key returns the name under which the result of the programs is stored. It has the form STAGE-HASH.
func (in *Inputs) Key() string {
	h := sha256.New()
	// The key says whether the user is root, since an ordinary user's programs see empty files
	// in place of devices, and cannot make devices.
	isRoot := os.Geteuid() == 0
	// Writing to a hash never fails.
	_, _ = fmt.Fprintf(h, "%t %q %q\n", isRoot, in.Settings, in.Files)
	for _, s := range in.Tree.Inodes {
		// For a regular file, Source is the digest of its content.
		_, _ = fmt.Fprintf(h, "%d %o %d %d %d %d %d %q %q\n",
			s.Kind, s.Mode, s.UID, s.GID, s.Major, s.Minor, s.Time, s.Source, s.Xattrs)
	}
	for _, name := range in.Tree.Names {
		_, _ = fmt.Fprintf(h, "%q %d\n", name.Path, name.Inode)
	}
	return fmt.Sprintf("%s-%x", in.Stage, h.Sum(nil)[:16])
}
