package codec

import (
	"encoding/binary"
	"io"
)

// A Framing joins separately compressed parts into one valid stream. The parts come from a
// [Compressor] whose settings have Stream set.
//
// Cutting a stream works because each format has a unit that can be written without the data before
// it: a run of DEFLATE blocks, an xz block, an lz4 block or a zstd frame. A part becomes one such
// unit, so parts can be compressed in parallel and cached by their content. The Framing adds only
// what spans the parts, such as a checksum or an index. The cost is that no match crosses a cut,
// which is why parts are megabytes long.
type Framing interface {
	Sizes() PartSizes
	Header() []byte
	// Join writes the next part to w. The argument packed is the compressed form of plain.
	Join(w io.Writer, plain, packed []byte) error
	Trailer() []byte
}

// PartSizes tell the writer of an archive where to cut the stream into parts.
//
// If parts had a fixed size, one inserted byte would move every later cut, and the cache would miss
// every later part. So the writer cuts before entries that it picks by a hash of their name, with a
// chance of the entry's size divided by Spacing. Whether an entry is picked does not depend on its
// offset. After a change, the cuts therefore soon fall on the same entries as before, and the parts
// from there on are the same.
type PartSizes struct {
	Max     int // A part ends after this many bytes, and before an entry that is at least this large.
	Min     int // A part must have this many bytes before it ends at a picked entry.
	Spacing int // the average number of bytes between picked entries, or 0 to pick none
}

// largeParts gives parts of about 8 MiB on average, which is the window of xz -6 and zstd -19.
func largeParts() PartSizes { return PartSizes{Max: 12 << 20, Min: 4 << 20, Spacing: 6 << 20} }

// NewFraming returns the framing for one stream. It returns nil if the stream cannot be cut into
// parts, and must be written with [Codec.NewWriter].
func (c *Codec) NewFraming() Framing {
	switch {
	case c.Members && !c.Portable:
		// Each part is a whole gzip member. Only libdeflate's compressor writes such parts, so the portable codec
		// takes the next case.
		return concatenation{new(gzipStream).Sizes()}
	case c.Name == "gzip":
		return new(gzipStream)
	case c.Name == "xz":
		return new(xzStream)
	case c.Name == "lz4":
		return lz4Stream{}
	case c.OneFrame: // The codec is zstd. Each part would be a frame, so a single frame cannot be cut into parts.
		return nil
	}
	return concatenation{largeParts()}
}

// A concatenation writes each part as a complete zstd frame or gzip member, as pzstd and eStargz
// do.
type concatenation struct{ sizes PartSizes }

func (c concatenation) Sizes() PartSizes { return c.sizes }
func (concatenation) Header() []byte     { return nil }
func (concatenation) Trailer() []byte    { return nil }

func (concatenation) Join(w io.Writer, _, frame []byte) error {
	_, err := w.Write(frame)
	return err
}

// lz4Stream writes lz4's legacy frame, the only lz4 frame that the kernel reads.
type lz4Stream struct{}

const lz4LegacyBlock = 8 << 20

func (lz4Stream) Sizes() PartSizes { return PartSizes{Max: lz4LegacyBlock} }
func (lz4Stream) Header() []byte   { return []byte(lz4LegacyMagic) }
func (lz4Stream) Trailer() []byte  { return nil }

func (lz4Stream) Join(w io.Writer, _, block []byte) error {
	if err := binary.Write(w, binary.LittleEndian, uint32(len(block))); err != nil {
		return err
	}
	_, err := w.Write(block)
	return err
}
