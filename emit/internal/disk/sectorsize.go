package disk

import (
	"fmt"
	"os"
	"strings"
)

// checkSectorSize fails if the filesystem that was written to f has smaller sectors or blocks
// than the disk, since Linux would not mount it.
func (d *disk) checkSectorSize(f *os.File, p *Partition) error {
	if d.sectorSize() == sectorSize || !p.hasFiles() || p.FS.ReadOnly {
		return nil
	}
	head := make([]byte, 2048)
	if _, err := f.ReadAt(head, p.Offset); err != nil {
		return err
	}
	size, advice := int64(le.Uint16(head[11:])), "make it with mkfs.vfat -S 4096, and give it as fs=raw"
	if strings.HasPrefix(p.FS.Name, "ext") {
		size, advice = 1024<<le.Uint32(head[1024+24:]), "give block-size=4K"
	}
	if size < d.sectorSize() {
		const text = "this %s has blocks of %d bytes, and cannot be mounted from a disk with sectors of 4K; %s"
		return fmt.Errorf(text, p.FS.Name, size, advice)
	}
	return nil
}
