package sparse

import (
	"os"
	"slices"

	"mogrify/transform/tempfile"
)

// HasExactHoles reports whether a file in dir has holes in exactly the blocks that were never
// written. It finds out by writing zeros to a temporary file. A filesystem that compresses turns
// written zeros into holes, and a filesystem with larger blocks allocates more than was written.
func HasExactHoles(dir string, blockSize int64) bool {
	f, err := os.OpenFile(tempfile.NameBeside(dir+"/"), os.O_RDWR|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return false
	}
	defer f.Close()
	_ = os.Remove(f.Name()) // The open file stays usable, and leaves nothing behind.
	const size = 8 << 20    // The file is large enough that tmpfs may allocate huge pages for it.
	if f.Truncate(size) != nil {
		return false
	}
	// Each range is an odd number of blocks long, so larger blocks cannot cover it exactly.
	want := []Range{{blockSize, 2 * blockSize}, {size / 2, size/2 + 33*blockSize}}
	for _, r := range want {
		if _, err := f.WriteAt(make([]byte, r.End-r.Start), r.Start); err != nil {
			return false
		}
	}
	// The sync is needed because ZFS turns zeros into holes only when it writes them to disk.
	return f.Sync() == nil && slices.Equal(Allocated(f, size), want)
}
