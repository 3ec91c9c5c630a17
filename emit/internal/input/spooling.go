package input

import "mogrify/emit/internal/codec"

// Spooling says where and how a [Set] keeps contents that cannot be read twice. No byte
// of any output depends on it. The zero value keeps them uncompressed in TMPDIR.
type Spooling struct {
	// Beside has outputs whose directories stand in, in this order, if TMPDIR has no room.
	Beside   []string
	Jobs     int  // how many cores to compress on
	Portable bool // use Go's codecs, and not the system's

	// Codec, if set, is expected to compress the blocks of an output. The spool is then
	// compressed too, so that it takes about as much room as that output.
	Codec *codec.Codec
	// Cached says that the output's blocks may be found in a cache, so that compressing
	// them ahead of the writer would waste time.
	Cached bool
}

// A packing is how one kind of chunk is stored.
type packing struct {
	size       int          // the most bytes in a chunk
	codec      *codec.Codec // nil to store it as it is
	key        string       // of the codec's settings
	decompress codec.Decompressor
}

func newPacking(c *codec.Codec) *packing {
	return &packing{size: c.Block, codec: c, key: c.Key(), decompress: codec.NewDecompressor(c.Name)}
}

// packings are how a stream's contents are stored. Each content is cut into whole
// blocks, and the tail that is left shares a chunk with other tails.
type packings struct{ blocks, tails *packing }

// choose returns the packings for a stream. The blocks of a pipe get the output's own
// codec, and the writer copies them. An archive in a file may be there for the sake of a
// single member, so its blocks get that codec only if no other is quicker. Tails are always
// compressed again by the writer, which alone knows their fragments.
func (o *Spooling) choose(isPipe bool) (packings, error) {
	const leastBlock = 64 << 10 // Smaller blocks would make the index large.
	own, plain := o.Codec, &packing{size: pieceSize}
	if own == nil {
		return packings{plain, plain}, nil
	}
	isFastest := own.Name == "lz4" && !own.HC
	isSlow := own.Name == "xz" || own.Name == "zstd" && own.Level >= 10
	copiesBlocks := own.Block >= leastBlock && (isFastest || isPipe && !o.Cached)
	settings := codec.Settings{Name: "zstd", Level: 3, Block: 512 << 10, Portable: o.Portable}
	switch {
	case copiesBlocks && !isPipe: // Compressing the tails twice would take a fifth more time.
		return packings{newPacking(own), plain}, nil
	case isFastest:
		settings.Level = 1
	case copiesBlocks && isSlow: // These come close to the size of the fragments.
		settings.Level, settings.Block = 7, 2<<20
	}
	zstd, err := codec.New(settings)
	if err != nil {
		return packings{}, err
	}
	tails := newPacking(zstd)
	if copiesBlocks {
		return packings{newPacking(own), tails}, nil
	}
	return packings{tails, tails}, nil
}
