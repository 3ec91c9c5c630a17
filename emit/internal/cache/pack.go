package cache

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"time"

	"golang.org/x/sys/unix"
)

// A pack is a file of blocks. It is sealed by writing its index and renaming it, and never changes after that:
//
//	magic    16 bytes, which include the version of the format
//	blocks   back to back
//	index    for each block: key:256, size:32, CRC-32 of the key and the block:32
//	footer   count of blocks:32, CRC-32 of the index:32
//
// Widths after a colon are in bits, and numbers are little-endian. A size of 0 records that a block did not shrink.
const (
	magic      = "mogrify blocks 1"
	entrySize  = sha256.Size + 8
	footerSize = 8

	sealedSuffix = ".pack"
	openSuffix   = ".open" // The writer holds a lock on such a file.
	nameDigits   = 16      // A pack's name is a random 64-bit number in hexadecimal.
)

var (
	le         = binary.LittleEndian
	errDamaged = errors.New("damaged")
)

// A key identifies a block. It is a hash of the uncompressed block and of the identity of its compressor.
type key = [sha256.Size]byte

// A pack describes a pack file.
type pack struct {
	stem     string // its path without the suffix
	size     int64
	lastUsed time.Time
	entries  []blockInfo
	file     *os.File // only while it is being written
	hit      bool     // This build has read a block from the pack.
	damaged  bool     // The index or a block failed its check.
}

// A blockInfo is an entry of a pack's index. The offset is not stored, but follows from the sizes.
type blockInfo struct {
	key       key
	size, crc uint32
	offset    int64
}

func checksum(k *key, block []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(k[:]), crc32.IEEETable, block)
}

// packStem returns a file name without the suffix, and reports whether a pack could have that name.
func packStem(name, suffix string) (string, bool) {
	stem, ok := strings.CutSuffix(name, suffix)
	return stem, ok && len(stem) == nameDigits && strings.Trim(stem, "0123456789abcdef") == ""
}

// loadPack reads the index of a sealed pack. If the index is damaged, the pack is returned without
// entries, so that [Cache.cleanUp] can remove it. The result is nil for a file that cannot be read or that
// mogrify did not write, and such a file must be left alone.
func loadPack(stem string) *pack {
	f, err := os.Open(stem + sealedSuffix)
	if err != nil {
		return nil
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil
	}
	p := &pack{stem: stem, size: info.Size(), lastUsed: info.ModTime()}
	if p.readIndex(f) {
		return p
	}
	if !hasMagic(f) {
		return nil
	}
	p.entries, p.damaged = nil, true
	return p
}

func hasMagic(f *os.File) bool {
	head := make([]byte, len(magic))
	_, err := f.ReadAt(head, 0)
	return err == nil && string(head) == magic
}

// readIndex fills in the entries, and reports whether the index is intact. It ignores the magic,
// since an intact index is proof enough that the file is a pack.
func (p *pack) readIndex(f *os.File) bool {
	footer := make([]byte, footerSize)
	if _, err := f.ReadAt(footer, p.size-footerSize); err != nil {
		return false
	}
	start := p.size - footerSize - entrySize*int64(le.Uint32(footer))
	// The index must lie after the magic, and must not be empty: a pack has at least one block.
	if start < int64(len(magic)) || start == p.size-footerSize {
		return false
	}
	index := make([]byte, p.size-footerSize-start)
	if _, err := f.ReadAt(index, start); err != nil || crc32.ChecksumIEEE(index) != le.Uint32(footer[4:]) {
		return false
	}
	offset := int64(len(magic))
	p.entries = make([]blockInfo, 0, len(index)/entrySize)
	for ; len(index) > 0; index = index[entrySize:] {
		e := blockInfo{
			key:    key(index),
			size:   le.Uint32(index[sha256.Size:]),
			crc:    le.Uint32(index[sha256.Size+4:]),
			offset: offset,
		}
		p.entries = append(p.entries, e)
		offset += int64(e.size)
	}
	return offset == start // The blocks must end exactly where the index starts.
}

// read reads a block into the memory of dst. It returns errDamaged if the block does not fit
// there or fails its checksum. The pack need not be sealed yet.
func (p *pack) read(dst []byte, e *blockInfo) ([]byte, error) {
	fd, err := unix.Open(p.stem+sealedSuffix, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if errors.Is(err, unix.ENOENT) {
		fd, err = unix.Open(p.stem+openSuffix, unix.O_RDONLY|unix.O_CLOEXEC, 0)
	}
	if err != nil {
		return nil, err
	}
	defer unix.Close(fd)
	if int(e.size) > cap(dst) {
		return nil, errDamaged
	}
	block := dst[:e.size]
	if n, _ := unix.Pread(fd, block, e.offset); n != len(block) || checksum(&e.key, block) != e.crc {
		return nil, errDamaged
	}
	return block, nil
}

// createPack starts a new, unsealed pack in dir.
func createPack(dir string) (*pack, error) {
	name := fmt.Sprintf("%0*x", nameDigits, rand.Uint64())
	p := &pack{stem: filepath.Join(dir, name), size: int64(len(magic))}
	var err error
	if p.file, err = os.OpenFile(p.stem+openSuffix, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666); err != nil {
		return nil, err
	}
	// The magic is written after the lock is taken. So if a file has the magic and no lock, its writer is dead.
	_ = unix.Flock(int(p.file.Fd()), unix.LOCK_EX)
	if _, err = p.file.WriteString(magic); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

// add appends a block to an unsealed pack.
func (p *pack) add(k key, block []byte) (blockInfo, error) {
	e := blockInfo{k, uint32(len(block)), checksum(&k, block), p.size}
	_, err := p.file.Write(block)
	p.entries = append(p.entries, e)
	p.size += int64(len(block))
	return e, err
}

// seal writes the index and the footer, and gives the pack its final name.
func (p *pack) seal() error {
	index := make([]byte, 0, len(p.entries)*entrySize+footerSize)
	for _, e := range p.entries {
		index = append(index, e.key[:]...)
		index = le.AppendUint32(index, e.size)
		index = le.AppendUint32(index, e.crc)
	}
	indexCRC := crc32.ChecksumIEEE(index)
	index = le.AppendUint32(index, uint32(len(p.entries)))
	index = le.AppendUint32(index, indexCRC)
	_, err := p.file.Write(index)
	if err == nil {
		err = os.Rename(p.stem+openSuffix, p.stem+sealedSuffix)
	}
	p.close()
	return err
}

// close releases the file and its lock. It removes the file unless the pack has been sealed.
func (p *pack) close() {
	_ = os.Remove(p.stem + openSuffix) // A sealed pack no longer has this name.
	_ = p.file.Close()
}

// removeIfOrphaned removes an unsealed pack whose writer was killed.
func removeIfOrphaned(stem string) {
	if f, err := os.Open(stem + openSuffix); err == nil {
		defer f.Close()
		if hasMagic(f) && unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil {
			_ = os.Remove(stem + openSuffix)
		}
	}
}
