package cache

import (
	"bytes"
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
// A new format of the file, or of the listing in it, must get a new subdirectory.
const (
	listingFolder = "layers-1"
	listingMagic  = "mogrify layer 1 "
	listingSuffix = ".listing"
)

// A Layer identifies a listing. Both digests must be well formed, as ALGORITHM:HEX.
type Layer struct {
	Digest string // the digest of the layer as it is stored
	DiffID string // the digest of the uncompressed tar
}

func (l Layer) path(dir string) string {
	return filepath.Join(dir, listingFolder, strings.Replace(l.Digest, ":", "-", 1)+listingSuffix)
}

func (l Layer) header() []byte { return []byte(listingMagic + l.Digest + " " + l.DiffID + "\n") }

// LoadListing returns the listing that [StoreListing] stored for a layer. It returns nil if
// the file is missing or damaged.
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
	_ = os.Chtimes(l.path(dir), now, now) // Eviction goes by the modification time.
	return listing
}

// StoreListing keeps the listing of a layer whose digests have both been checked.
// If that fails, the next build lists the layer again.
func StoreListing(dir string, l Layer, listing []byte) {
	path := l.path(dir)
	_ = os.MkdirAll(filepath.Dir(path), 0o777)
	data := slices.Concat(l.header(), listing)
	data = le.AppendUint32(data, crc32.ChecksumIEEE(data))
	_ = tempfile.WriteAtomically(path, bytes.NewReader(data), 0o666)
}

// listingFiles returns the listings in a cache, and the temporary files that killed builds have left there.
func listingFiles(dir string) (files []cacheFile) {
	dir = filepath.Join(dir, listingFolder)
	entries, _ := os.ReadDir(dir) // The directory is missing until a listing is stored.
	for _, entry := range entries {
		info, err := entry.Info()
		isOurs := isListingName(entry.Name()) || tempfile.Is(entry.Name())
		if err == nil && info.Mode().IsRegular() && isOurs {
			files = append(files, cacheFile{filepath.Join(dir, entry.Name()), info.Size(), info.ModTime()})
		}
	}
	return files
}

// isListingName reports whether name has the form ALGORITHM-HEX.listing, with at least the 64 digits of a
// SHA-256.
func isListingName(name string) bool {
	stem, hasSuffix := strings.CutSuffix(name, listingSuffix)
	_, digits, _ := strings.Cut(stem, "-")
	return hasSuffix && len(digits) >= 64 && strings.Trim(digits, "0123456789abcdef") == ""
}
