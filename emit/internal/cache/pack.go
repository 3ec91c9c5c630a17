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

// A pack is a file that is never changed once it has its name:
//
//	magic    16 bytes, which include the version of the format
//	blocks   back to back
//	index    for each block: key:256, size:32, CRC-32 of the key and the block:32
//	footer   count of blocks:32, CRC-32 of the index:32
//
// Numbers are little-endian. A block of size 0 is one that did not shrink.
const (
	magic      = "mogrify blocks 1"
	entrySize  = sha256.Size + 8
	footerSize = 8

	sealedSuffix = ".pack"
	openSuffix   = ".open" // its writer holds a lock on it
	nameDigits   = 16
)

var (
	le         = binary.LittleEndian
	errDamaged = errors.New("damaged")
	errForeign = errors.New("not written by mogrify")
)

type key = [sha256.Size]byte

type pack struct {
	stem    string // its path without the suffix
	size    int64
	used    time.Time
	entries []entry
	file    *os.File // only while it is being written
	hit     bool
	damaged bool
}

type entry struct {
	key       key
	size, crc uint32
	offset    int64
}

func checksum(k *key, block []byte) uint32 {
	return crc32.Update(crc32.ChecksumIEEE(k[:]), crc32.IEEETable, block)
}

// packStem returns the name without its suffix, if it is one that packs have.
func packStem(name, suffix string) (string, bool) {
	stem, ok := strings.CutSuffix(name, suffix)
	return stem, ok && len(stem) == nameDigits && strings.Trim(stem, "0123456789abcdef") == ""
}

// loadPack reads the index. With errDamaged it still returns the pack, empty.
func loadPack(stem string) (*pack, error) {
	f, err := os.Open(stem + sealedSuffix)
	if err != nil {
		return nil, err
	}
	defer f.Close()
	info, err := f.Stat()
	if err != nil {
		return nil, err
	}
	p := &pack{stem: stem, size: info.Size(), used: info.ModTime()}
	if p.readIndex(f) {
		return p, nil
	}
	if !hasMagic(f) {
		return nil, errForeign
	}
	p.entries, p.damaged = nil, true
	return p, errDamaged
}

func hasMagic(f *os.File) bool {
	head := make([]byte, len(magic))
	_, err := f.ReadAt(head, 0)
	return err == nil && string(head) == magic
}

// readIndex succeeds even if the magic is damaged: a whole index is proof enough.
func (p *pack) readIndex(f *os.File) bool {
	footer := make([]byte, footerSize)
	if _, err := f.ReadAt(footer, p.size-footerSize); err != nil {
		return false
	}
	start := p.size - footerSize - entrySize*int64(le.Uint32(footer))
	if start < int64(len(magic)) || start == p.size-footerSize {
		return false
	}
	index := make([]byte, p.size-footerSize-start)
	if _, err := f.ReadAt(index, start); err != nil || crc32.ChecksumIEEE(index) != le.Uint32(footer[4:]) {
		return false
	}
	offset := int64(len(magic))
	for p.entries = make([]entry, 0, len(index)/entrySize); len(index) > 0; index = index[entrySize:] {
		e := entry{key(index), le.Uint32(index[sha256.Size:]), le.Uint32(index[sha256.Size+4:]), offset}
		p.entries, offset = append(p.entries, e), offset+int64(e.size)
	}
	return offset == start
}

// read returns the block of e in the memory of dst, if it fits and is whole.
func (p *pack) read(dst []byte, e *entry) ([]byte, error) {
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

func createPack(dir string) (*pack, error) {
	p := &pack{stem: filepath.Join(dir, fmt.Sprintf("%0*x", nameDigits, rand.Uint64())), size: int64(len(magic))}
	var err error
	if p.file, err = os.OpenFile(p.stem+openSuffix, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666); err != nil {
		return nil, err
	}
	// The magic comes after the lock, so a file that has it and no lock is dead.
	_ = unix.Flock(int(p.file.Fd()), unix.LOCK_EX)
	if _, err = p.file.WriteString(magic); err != nil {
		p.abandon()
		return nil, err
	}
	return p, nil
}

func (p *pack) add(k key, block []byte) (entry, error) {
	e := entry{k, uint32(len(block)), checksum(&k, block), p.size}
	_, err := p.file.Write(block)
	p.entries, p.size = append(p.entries, e), p.size+int64(len(block))
	return e, err
}

func (p *pack) seal() error {
	index := make([]byte, 0, len(p.entries)*entrySize+footerSize)
	for _, e := range p.entries {
		index = le.AppendUint32(le.AppendUint32(append(index, e.key[:]...), e.size), e.crc)
	}
	_, err := p.file.Write(le.AppendUint32(le.AppendUint32(index, uint32(len(p.entries))), crc32.ChecksumIEEE(index)))
	if err == nil {
		err = os.Rename(p.stem+openSuffix, p.stem+sealedSuffix)
	}
	p.abandon()
	return err
}

func (p *pack) abandon() {
	_ = os.Remove(p.stem + openSuffix)
	_ = p.file.Close()
}

// removeIfDead removes an unsealed pack whose writer was killed.
func removeIfDead(stem string) {
	if f, err := os.Open(stem + openSuffix); err == nil {
		defer f.Close()
		if hasMagic(f) && unix.Flock(int(f.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil {
			_ = os.Remove(stem + openSuffix)
		}
	}
}
