package disk

import (
	"bytes"
	"context"
	"fmt"
	"os"
	"slices"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/input"
	"mogrify/emit/internal/sparse"
	"mogrify/transform/tree"
)

// verify reads back the disk that was written to f: its table, its blobs and its raw or
// copied partitions. It returns the other filesystems, for the caller to compare with their trees.
func (d *disk) verify(ctx context.Context, f *os.File) (volumes []format.WrittenVolume, _ error) {
	var set input.Set
	defer set.Close()
	written, err := ReadTable(set.NewFile(f, d.size), func(string) {})
	if err != nil {
		return nil, err
	}
	for _, p := range d.partitions {
		found, err := written.partition(p.number)
		switch {
		case err != nil:
		case found.offset != p.Offset || found.File.Size != p.Size:
			err = fmt.Errorf("the table has it at %d, with %d bytes", found.offset, found.File.Size)
		case p.isCopied:
			err = CompareBytes(ctx, p.origin.File, found.File)
		case p.hasFiles():
			volumes = append(volumes, format.WrittenVolume{
				Number: p.number, Type: p.FS.Name, Offset: p.Offset, Root: p.Root, Settings: p.ownSettings(),
			})
		case p.isRaw() && p.source != nil && !p.isHashPartition:
			// The source starts at offset 0 of the partition, and no part of the table lies there.
			err = compareContent(ctx, p.source.Content, found.File, 0, 0)
		}
		if err != nil {
			return nil, fmt.Errorf("partition %d: %w", p.number, err)
		}
	}
	for _, b := range d.blobs {
		if err := compareContent(ctx, b.Content, written.File, b.offset, sectorSize); err != nil {
			return nil, fmt.Errorf("the blob at %s: %w", sizeText(b.offset), err)
		}
	}
	return volumes, nil
}

// compareContent fails unless f has the content at offset. The bytes of f from the end of the boot
// code up to tableEnd belong to the partition table, and are not compared.
func compareContent(ctx context.Context, content *tree.Content, f *input.File, offset, tableEnd int64) error {
	return content.Read(ctx, make([]byte, copySize), func(piece []byte, at int64) error {
		at += offset
		got, err := f.Bytes(at, int64(len(piece)))
		if err != nil {
			return err
		}
		for i := max(at, bootCodeSize); i < min(tableEnd, at+int64(len(got))); i++ {
			got[i-at] = piece[i-at]
		}
		if !bytes.Equal(got, piece) {
			return fmt.Errorf("its bytes differ from offset %d on", at)
		}
		return nil
	})
}

// CompareBytes fails unless two files are equal. It reads no range that is a hole in both.
func CompareBytes(ctx context.Context, want, got *input.File) error {
	if want.Size != got.Size {
		return fmt.Errorf("it has %d bytes, and not %d", got.Size, want.Size)
	}
	ranges := sparse.Merge(slices.Concat(want.DataRanges(), got.DataRanges()), want.Size)
	buf := make([]byte, copySize)
	return readRanges(ctx, want, ranges, func(piece []byte, offset int64) error {
		if err := got.Fill(buf[:len(piece)], offset); err != nil {
			return err
		}
		if !bytes.Equal(buf[:len(piece)], piece) {
			return fmt.Errorf("its bytes differ from offset %d on", offset)
		}
		return nil
	})
}
