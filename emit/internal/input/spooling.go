package input

import "mogrify/emit/internal/codec"

// Spooling says where and how a [Set] keeps contents that cannot be read twice. It affects no byte
// of any output. The zero value keeps the contents uncompressed in TMPDIR.
type Spooling struct {
	// Beside lists the paths of outputs. If TMPDIR has no room for the spool, the directories of these
	// outputs are tried in this order.
	Beside   []string
	Jobs     int  // how many cores to compress on
	Portable bool // use Go's codecs, and not the system's

	// Codec, if set, is the codec that an output is expected to use for its blocks. The spool is
	// then compressed too, so that it takes about as much space as that output.
	Codec *codec.Codec
	// Cached says that the output's blocks may be found in a cache, so that compressing
	// them ahead of the writer would waste time.
	Cached bool
}

// Needs returns the memory that a spool always needs, and what each of its workers adds.
func (o *Spooling) Needs() (shared, perWorker codec.MemoryNeed) {
	chosen, err := o.chooseFormats(true) // The estimate is for a pipe.
	if err != nil || o.Codec == nil {
		return shared, perWorker
	}
	buffer := int64(codec.Bound(max(chosen.blocks.size, chosen.tails.size)))
	// Besides the queued chunks, two chunks are being filled: one with a block, and one with tails.
	shared.Heap = (queuedChunks + 2) * buffer
	perWorker.Heap = 2 * buffer // A worker holds a chunk and its compressed form.
	return shared, perWorker.Plus(chosen.blocks.codec.Need()).Plus(chosen.tails.codec.Need())
}

// A chunkFormat says how one kind of chunk is stored.
type chunkFormat struct {
	size       int          // the most bytes in a chunk
	codec      *codec.Codec // nil for no compression
	key        string       // the [codec.Settings.Key] of the codec
	decompress codec.Decompressor
}

func newChunkFormat(c *codec.Codec) *chunkFormat {
	return &chunkFormat{size: c.Block, codec: c, key: c.Key(), decompress: codec.NewDecompressor(c.Name)}
}

// chunkFormats say how the contents of a stream are stored. Each content is cut into whole blocks,
// and the remaining tail shares a chunk with other tails.
type chunkFormats struct{ blocks, tails *chunkFormat }

// chooseFormats returns the chunk formats for a stream.
//
// The blocks of a pipe get the output's codec, so that the output's writer can copy them. An archive
// in a file may be read for just one member, so its blocks get the output's codec only if that is the
// fastest codec, lz4 without HC. The writer always compresses tails again, because only the writer knows
// which tails share a block of the output (a fragment).
func (o *Spooling) chooseFormats(isPipe bool) (chunkFormats, error) {
	const minBlockSize = 64 << 10 // The spool keeps a record of each block in memory, so small blocks cost too much.
	output := o.Codec
	plain := &chunkFormat{size: bufferSize}
	if output == nil {
		return chunkFormats{plain, plain}, nil
	}
	isFastest := output.Name == "lz4" && !output.HC
	isSlow := output.Name == "xz" || output.Name == "zstd" && output.Level >= 10
	// If copiesBlocks is true, the blocks get the output's codec, and the output's writer can copy them.
	copiesBlocks := output.Block >= minBlockSize && (isFastest || isPipe && !o.Cached)
	// A quick zstd compresses the chunks that the writer will not copy.
	settings := codec.Settings{Name: "zstd", Level: 3, Block: 512 << 10, Portable: o.Portable}
	switch {
	case copiesBlocks && !isPipe: // Tails stay plain, as compressing them twice takes a fifth more time.
		return chunkFormats{newChunkFormat(output), plain}, nil
	case isFastest:
		settings.Level = 1
	case copiesBlocks && isSlow:
		// With these settings, the tails take about as little space in the spool as they will in the output.
		settings.Level, settings.Block = 7, 2<<20
	}
	zstd, err := codec.New(settings)
	if err != nil {
		return chunkFormats{}, err
	}
	tails := newChunkFormat(zstd)
	if copiesBlocks {
		return chunkFormats{newChunkFormat(output), tails}, nil
	}
	return chunkFormats{tails, tails}, nil
}
