package input

import (
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// SetXattrs gives an inode its xattrs. It sorts them first, since setting them out of order takes
// quadratic time.
func SetXattrs(in *tree.Inode, xattrs []tree.Xattr) {
	slices.SortStableFunc(xattrs, func(a, b tree.Xattr) int { return strings.Compare(a.Name, b.Name) })
	for i, x := range xattrs {
		if i+1 == len(xattrs) || xattrs[i+1].Name != x.Name { // Of several with the same name, the last wins.
			in.SetXattr(x.Name, x.Value)
		}
	}
}

// ChargeXattr counts an xattr against the image's memory budget, and fails if the budget is exceeded.
// The size is an estimate: the value counts twice to allow for an encoded copy, and 96 bytes are added
// for overhead.
func (img *Image) ChargeXattr(x tree.Xattr) error {
	return img.Charge(int64(len(x.Name) + 2*len(x.Value) + 96))
}
