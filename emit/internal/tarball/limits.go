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
	ustarDeviceLimit = 1 << 21 // A ustar header has seven octal digits for a device number.
	maxRecordBytes   = 1 << 20 // archive/tar refuses more bytes of pax records for one entry.
)

// limits says what a tar cannot hold. It sets no maximum for a name, a size or a time, since pax records
// can carry those.
var limits = limit.Table{Format: "a tar", Other: checkRecords}

// checkRecords refuses an entry whose pax records cannot be written.
func checkRecords(n *tree.Node) error {
	xattrs := n.Xattrs()
	if xattrs != nil && max(n.Major, n.Minor) >= ustarDeviceLimit {
		// Larger device numbers need GNU's header, which cannot have pax records.
		return fmt.Errorf("a tar holds only device numbers below %d for an entry with xattrs", ustarDeviceLimit)
	}
	// Estimate the size of the pax records. For a symbolic link, Source is the target.
	size := len(n.Source) + len(n.Name())
	for _, x := range xattrs {
		// This is an upper bound. Each byte of the name may need a three-byte escape such as %3D, and the
		// string literal stands for the other parts of a pax record, including its length field.
		size += 3*len(x.Name) + len(x.Value) + len("1234567 SCHILY.xattr.=\n")
	}
	if size < maxRecordBytes/2 { // Nearly every entry is this far below the limit.
		return nil
	}
	// The entry may be too large, so encode its header as a trial.
	err := tar.NewWriter(io.Discard).WriteHeader(newHeader(n.Path(), n, "")) // "" means that n is no hard link.
	if errors.Is(err, tar.ErrFieldTooLong) {
		return fmt.Errorf("a tar holds only %d bytes of path, target and xattrs for an entry", maxRecordBytes)
	}
	return err
}
