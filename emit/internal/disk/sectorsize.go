package disk

import (
	"fmt"
	"os"

	"mogrify/emit/internal/input"
)

// checkSectorSize fails if the filesystem that was written to f has smaller sectors or blocks
// than the disk, since Linux would not mount it.
func (d *disk) checkSectorSize(f *os.File, p *Partition) error {
	// Every filesystem works with the default sectors of 512 bytes.
	if d.sectorSize() == sectorSize || p.FS.BlockSize == nil {
		return nil
	}
	head := make([]byte, input.HeadSize)
	if _, err := f.ReadAt(head, p.Offset); err != nil {
		return err
	}
	if size, advice := p.FS.BlockSize(head); size < d.sectorSize() {
		const text = "this %s has blocks of %d bytes, and cannot be mounted from a disk with sectors of 4K; %s"
		return fmt.Errorf(text, p.FS.Name, size, advice)
	}
	return nil
}
