package squashfs

import (
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// blockCodec returns the codec that the data blocks get, or nil if they are not compressed.
func (o *config) blockCodec() *codec.Codec {
	if o.Compression == "none" || o.PlainData {
		return nil
	}
	return o.codec
}

// copySpooled fills b from the spool, if the spool has compressed the block just as this image would. The
// spool is where an [input.Set] keeps contents that cannot be read twice, such as those of a pipe.
func (w *writer) copySpooled(b *block, n *tree.Node, offset int64) (copied bool, _ error) {
	store, ref := n.Content.Store()
	spool, ok := store.(*input.File)
	if !ok || w.PlainData || b.owner.plain {
		return false, nil
	}
	buf := w.pool.Buffer(b.size)
	size, err := spool.ReadCompressed(buf.Data, ref+offset, b.size, &w.Codec)
	if err != nil {
		return false, n.Errorf("%w", err)
	}
	if size == 0 { // The spool has no such block.
		w.pool.Release(buf)
		return false, nil
	}
	buf.Data = buf.Data[:size]
	// The spool stores a block uncompressed if compression did not shrink it.
	b.buf, b.sizeField = buf, uint32(size)|valueIf[uint32](size == b.size, uncompressedBlock)
	return true, nil
}
