package ext4

import "hash/crc32"

// crc32c continues a checksum of metadata. Unlike the usual CRC-32C, it inverts
// neither the seed nor the result.
func crc32c(seed uint32, p []byte) uint32 {
	return ^crc32.Update(^seed, crc32.MakeTable(crc32.Castagnoli), p) // MakeTable caches this table.
}

func crc32cUint32(seed, n uint32) uint32 { return crc32c(seed, le.AppendUint32(nil, n)) }

func crc32cUint64(seed uint32, n uint64) uint32 { return crc32c(seed, le.AppendUint64(nil, n)) }

// crc16 continues the checksum of a group descriptor, for a filesystem with the feature uninit_bg.
func crc16(sum uint16, p []byte) uint16 {
	const polynomial = 0xa001 // x^16 + x^15 + x^2 + 1, with its bits reversed
	for _, b := range p {
		sum ^= uint16(b)
		for range 8 {
			sum = sum>>1 ^ sum&1*polynomial
		}
	}
	return sum
}

// seedOfUUID returns the seed of a filesystem's checksums.
func seedOfUUID(uuid [16]byte) uint32 { return crc32c(^uint32(0), uuid[:]) }

// seedOfInode returns the seed of the checksums of an inode and of its blocks.
func seedOfInode(seed, number, generation uint32) uint32 {
	return crc32cUint64(seed, uint64(generation)<<32|uint64(number))
}

// descriptorChecksum returns the checksum of a group descriptor, whose checksum field must be 0.
func descriptorChecksum(f Features, uuid [16]byte, seed, group uint32, descriptor []byte) uint16 {
	if f.has(metadataCsum) {
		return uint16(crc32c(crc32cUint32(seed, group), descriptor))
	}
	sum := crc16(0xffff, le.AppendUint32(uuid[:], group))
	sum = crc16(sum, descriptor[:descChecksumOffset])
	return crc16(sum, descriptor[descChecksumOffset+2:]) // The CRC-16 skips the checksum field.
}

// superblockChecksum returns the checksum of an encoded superblock. It covers all but the last field, which holds it.
func superblockChecksum(encoded []byte) uint32 {
	return crc32c(^uint32(0), encoded[:superChecksumOffset])
}

// xattrBlockChecksum returns the checksum of the xattr block with the given number. Its checksum field must be 0.
func xattrBlockChecksum(seed uint32, number int64, block []byte) uint32 {
	return crc32c(crc32cUint64(seed, uint64(number)), block)
}

// indexChecksum returns the checksum of a block of a hash tree. It covers the block up to the end of the
// entries in use, and then the tail, whose checksum field counts as 0.
func indexChecksum(seed uint32, used, tail []byte) uint32 {
	return crc32cUint32(crc32c(crc32c(seed, used), tail[:4]), 0)
}
