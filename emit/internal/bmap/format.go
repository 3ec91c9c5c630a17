package bmap

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"strings"
)

// The file is version 2.0 of bmaptool's format, as that tool's BmapCreate.py writes it.

const blockSize = 4096

// A blockRange is the blocks from first to last, inclusive.
type blockRange struct {
	first, last int64
	checksum    [sha256.Size]byte // of its bytes, up to the end of the image
}

func (r *blockRange) String() string {
	if r.first == r.last {
		return fmt.Sprint(r.first)
	}
	return fmt.Sprintf("%d-%d", r.first, r.last)
}

const header = `<?xml version="1.0" ?>
<bmap version="2.0">
    <ImageSize> %d </ImageSize>
    <BlockSize> %d </BlockSize>
    <BlocksCount> %d </BlocksCount>
    <MappedBlocksCount> %d </MappedBlocksCount>
    <ChecksumType> sha256 </ChecksumType>
    <BmapFileChecksum> %s </BmapFileChecksum>
    <BlockMap>
`

// encode returns the XML of the block map for an image of the given size.
func encode(size int64, ranges []blockRange) []byte {
	var mapped int64
	for _, r := range ranges {
		mapped += r.last - r.first + 1
	}
	// BmapFileChecksum is computed over the file with "0" characters in place of that checksum.
	blank := strings.Repeat("0", 2*sha256.Size)
	text := fmt.Appendf(nil, header, size, blockSize, (size+blockSize-1)/blockSize, mapped, blank)
	for _, r := range ranges {
		text = fmt.Appendf(text, "        <Range chksum=\"%x\"> %s </Range>\n", r.checksum, &r)
	}
	text = append(text, "    </BlockMap>\n</bmap>\n"...)
	return bytes.Replace(text, []byte(blank), fmt.Appendf(nil, "%x", sha256.Sum256(text)), 1)
}
