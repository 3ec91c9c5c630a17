package cache

import (
	"bytes"
	"errors"
	"hash/crc32"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mogrify/transform/tempfile"
)

// The listing of a container layer is a file of its own, which is named by the layer's digest:
//
//	header    listingMagic, the digest of the layer, a space, the digest of its tar, and a newline
//	listing   as package tarball encodes it
//	footer    CRC-32 of all the bytes before, little-endian
//
// Another format, of the file or of the listing, gets another folder.
const (
	listingFolder = "layers-1"
	listingMagic  = "mogrify layer 1 "
	listingSuffix = ".listing"
)

// A Layer identifies a listing. Both digests must be well formed, as ALGORITHM:HEX.
type Layer struct {
	Digest string // of the layer as it is stored
	DiffID string // of its tar
}

func (l Layer) path(dir string) string {
	return filepath.Join(dir, listingFolder, strings.Replace(l.Digest, ":", "-", 1)+listingSuffix)
}

func (l Layer) header() []byte { return []byte(listingMagic + l.Digest + " " + l.DiffID + "\n") }

// LoadListing returns what [StoreListing] was given for a layer, or nil if that is missing or damaged.
func LoadListing(dir string, l Layer) []byte {
	data, err := os.ReadFile(l.path(dir))
	if err != nil || len(data) < crc32.Size {
		return nil
	}
	data, footer := data[:len(data)-crc32.Size], data[len(data)-crc32.Size:]
	listing, hasHeader := bytes.CutPrefix(data, l.header())
	if !hasHeader || crc32.ChecksumIEEE(data) != le.Uint32(footer) {
		return nil
	}
	now := time.Now()
	_ = os.Chtimes(l.path(dir), now, now) // Its modification time is when it was last used.
	return listing
}

// StoreListing keeps the listing of a layer whose digests have both been checked.
// If that fails, the next build lists the layer again.
func StoreListing(dir string, l Layer, listing []byte) {
	path := l.path(dir)
	_ = os.MkdirAll(filepath.Dir(path), 0o777)
	temp, err := os.OpenFile(tempfile.NameBeside(path), os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o666)
	if err != nil {
		return
	}
	data := slices.Concat(l.header(), listing)
	_, err = temp.Write(le.AppendUint32(data, crc32.ChecksumIEEE(data)))
	if errors.Join(err, temp.Close()) != nil || os.Rename(temp.Name(), path) != nil {
		_ = os.Remove(temp.Name())
	}
}

// listingFiles returns the listings in a cache, and the temporary files that killed builds have left there.
func listingFiles(dir string) (files []storedFile) {
	dir = filepath.Join(dir, listingFolder)
	entries, _ := os.ReadDir(dir)
	for _, entry := range entries {
		info, err := entry.Info()
		if err == nil && info.Mode().IsRegular() && (isListingName(entry.Name()) || tempfile.Is(entry.Name())) {
			files = append(files, storedFile{filepath.Join(dir, entry.Name()), info.Size(), info.ModTime()})
		}
	}
	return files
}

func isListingName(name string) bool {
	stem, hasSuffix := strings.CutSuffix(name, listingSuffix)
	_, digits, _ := strings.Cut(stem, "-")
	return hasSuffix && len(digits) >= 64 && strings.Trim(digits, "0123456789abcdef") == ""
}
