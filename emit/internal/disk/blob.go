package disk

import (
	"context"
	"os"

	"mogrify/emit/internal/volume"
	"mogrify/lexer"
)

// A blob is bytes outside every partition, such as a boot loader.
type blob struct {
	*payload
	offset int64
	pos    lexer.Position
}

// addBlob parses a blob line, and appends the blob to d.
func (ps *parser) addBlob(d *disk, line *lexer.Action) (err error) {
	b := &blob{pos: line.Origin()}
	if line.Payload == "" && line.Get("payload.command") == "" {
		return b.pos.Errorf("blob needs a payload, as in: blob u-boot.bin offset=8K")
	}
	if line.Get("offset") == "" {
		return b.pos.Errorf("blob needs an offset, as in: blob u-boot.bin offset=8K")
	}
	b.offset, err = parseBytes(line.Get("offset"))
	if err != nil {
		return b.pos.Errorf("offset: %w", err)
	}
	b.payload, err = newPayload(line.Payload, line)
	if err != nil {
		return b.pos.Wrap(err)
	}
	for _, attr := range line.Attrs {
		if attr.Name != "offset" && !isPayloadAttribute(attr.Name) {
			// The last argument lists the names to suggest if the attribute looks like a typo.
			ps.warnOfAttribute(line, attr.Name, []string{"archive"})
		}
	}
	d.blobs = append(d.blobs, b)
	return nil
}

// writeBlobs writes the blobs. Unless syslinux supplies the boot code, whatever the blobs put at
// the start of sector 0 becomes the boot code. The table later overwrites the rest of that sector.
func (d *disk) writeBlobs(ctx context.Context, f *os.File) error {
	buf := make([]byte, copySize)
	for _, b := range d.blobs {
		if err := volume.WriteContent(ctx, f, b.offset, b.Content, buf); err != nil {
			return b.pos.Wrap(err)
		}
	}
	if d.bootCode != nil {
		return nil
	}
	d.bootCode = make([]byte, bootCodeSize)
	_, err := f.ReadAt(d.bootCode, 0)
	return err
}
