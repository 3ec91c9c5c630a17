package codec

import (
	"encoding/binary"
	"io"
)

// A Framing makes one stream of parts that were compressed each by itself, by a
// [Compressor] whose settings are for a stream.
type Framing interface {
	Sizes() Sizes
	Header() []byte
	// Join writes the next part. Packed is what the compressor made of plain.
	Join(w io.Writer, plain, packed []byte) error
	Trailer() []byte
}

// Sizes say where a stream is cut: after Most bytes, or before an entry that
// comes after at least Least, or is as large as Most. There is one such entry in
// Spacing bytes, on average, or none if that is 0.
type Sizes struct{ Most, Least, Spacing int }

// largeParts is about 8 MiB on average, which is what xz 6 and zstd 19 look back.
func largeParts() Sizes { return Sizes{Most: 12 << 20, Least: 4 << 20, Spacing: 6 << 20} }

// NewFraming returns nil if the stream cannot be cut, and needs [Codec.NewWriter].
func (c *Codec) NewFraming() Framing {
	switch {
	case c.Members && !c.Portable:
		return concatenation{new(gzipStream).Sizes()}
	case c.Name == "gzip":
		return new(gzipStream)
	case c.Name == "xz":
		return new(xzStream)
	case c.Name == "lz4":
		return lz4Stream{}
	case c.OneFrame:
		return nil
	}
	return concatenation{largeParts()}
}

// A concatenation is a zstd frame or a gzip member for each part, as pzstd and
// eStargz write them.
type concatenation struct{ sizes Sizes }

func (c concatenation) Sizes() Sizes  { return c.sizes }
func (concatenation) Header() []byte  { return nil }
func (concatenation) Trailer() []byte { return nil }

func (concatenation) Join(w io.Writer, _, frame []byte) error {
	_, err := w.Write(frame)
	return err
}

// lz4Stream is the legacy frame, which is the only one that the kernel reads.
type lz4Stream struct{}

const lz4LegacyBlock = 8 << 20

func (lz4Stream) Sizes() Sizes    { return Sizes{Most: lz4LegacyBlock} }
func (lz4Stream) Header() []byte  { return []byte(lz4LegacyMagic) }
func (lz4Stream) Trailer() []byte { return nil }

func (lz4Stream) Join(w io.Writer, _, block []byte) error {
	if err := binary.Write(w, binary.LittleEndian, uint32(len(block))); err != nil {
		return err
	}
	_, err := w.Write(block)
	return err
}
