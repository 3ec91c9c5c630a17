package tarball

import (
	"archive/tar"
	"errors"
	"fmt"
	"io"

	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

const (
	ustarDevices = 1 << 21 // seven octal digits
	maxRecords   = 1 << 20 // bytes of pax records for an entry, beyond which archive/tar refuses them
)

// limits has no numbers, since pax records carry any name, size and time.
var limits = limit.Table{Format: "a tar", Other: checkRecords}

// checkRecords refuses an entry whose pax records cannot be written.
func checkRecords(n *tree.Node) error {
	xattrs := n.Xattrs()
	if xattrs != nil && max(n.Major, n.Minor) >= ustarDevices {
		// Larger ones need GNU's header, which cannot have records.
		return fmt.Errorf("a tar holds only device numbers below %d for an entry with xattrs", ustarDevices)
	}
	size := len(n.Source) + len(n.Name())
	for _, x := range xattrs {
		size += 3*len(x.Name) + len(x.Value) + len("1234567 SCHILY.xattr.=\n")
	}
	if size < maxRecords/2 { // as nearly always, which saves encoding the header twice
		return nil
	}
	err := tar.NewWriter(io.Discard).WriteHeader(newHeader(n.Path(), n, ""))
	if errors.Is(err, tar.ErrFieldTooLong) {
		return fmt.Errorf("a tar holds only %d bytes of path, target and xattrs for an entry", maxRecords)
	}
	return err
}
