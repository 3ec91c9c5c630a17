package erofs

import (
	"fmt"
	"math"

	"mogrify/emit/internal/acl"
	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

// Limits are what an image can hold. A file must have fewer than 2^31 blocks, which is 8 TiB.
var Limits = limit.Table{
	Format: "EROFS", Name: limit.LinuxName, Target: limit.LinuxPath, LinuxDevices: true, Size: 1<<(31+blockLog) - 1,
	Xattrs: keptXattrs, XattrName: limit.LinuxXattrName, XattrValue: math.MaxUint16, Other: checkXattrs,
}

// keptXattrs lists the namespaces and the whole names of the xattrs that are written to an image.
var keptXattrs = []string{"user.", "trusted.", "security.", acl.Access, acl.Default}

// keepsXattr cannot ask [Limits], which refers to checkXattrs and would form an initialization cycle.
func keepsXattr(name string) bool { return (&limit.Table{Xattrs: keptXattrs}).KeepsXattr(name) }

// checkXattrs checks the ACLs of n, and that its xattrs fit even if none is shared with another
// inode.
func checkXattrs(n *tree.Node) error {
	size := xattrHeaderSize
	for _, x := range n.Xattrs() {
		if x.Name == acl.Access || x.Name == acl.Default {
			if err := acl.Check(x.Name, x.Value); err != nil {
				return err
			}
		}
		if keepsXattr(x.Name) {
			size += len(encodeXattr(x))
		}
	}
	if size > maxXattrSize {
		return fmt.Errorf("EROFS holds only %d KiB of xattrs for an entry", maxXattrSize>>10)
	}
	return nil
}
