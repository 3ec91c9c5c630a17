package infile

import (
	"bytes"
	"fmt"
)

// longHeadSize is enough bytes to include the magic number of every unsupported format.
const longHeadSize = 65 << 10

// An unsupportedFormat is recognized only so that the error can name it and give advice.
type unsupportedFormat struct {
	name   string // with "a" or "an" before it
	offset int    // where the magic number is in the file
	magic  string
	advice string
}

const (
	adviseMount     = "mount it, and give the directory"
	adviseUnpack    = "unpack it, and give the directory"
	adviseVolume    = "mount a filesystem in it, and give the directory"
	adviseConvert   = "qemu-img convert -O qcow2 turns it into a disk that can be read"
	advisePartition = "its MBR is missing, empty or damaged, and scan --offset reads a filesystem in it"
)

// unsupportedFormats returns the formats in the order in which they are tried. The MBR comes last,
// since NTFS and many ISO images have the same signature in their boot sector.
func unsupportedFormats() []unsupportedFormat {
	return []unsupportedFormat{
		{"an RPM package", 0, "\xed\xab\xee\xdb", "rpm2cpio turns it into a cpio"},
		{"a 7z archive", 0, "7z\xbc\xaf\x27\x1c", adviseUnpack},
		{"a RAR archive", 0, "Rar!\x1a\x07", adviseUnpack},
		{"a cabinet archive", 0, "MSCF\x00\x00\x00\x00", adviseUnpack},
		{"a WIM image", 0, "MSWIM\x00\x00\x00", adviseUnpack},
		{"a xar archive", 0, "xar!\x00", adviseUnpack},
		{"a cpio in the old binary form", 0, "\xc7\x71", adviseUnpack},
		{"a cpio in the old binary form", 0, "\x71\xc7", adviseUnpack},
		{"a file compressed with lzip", 0, "LZIP\x01", "decompress it first"},
		{"a file compressed with compress", 0, "\x1f\x9d\x90", "decompress it first"},
		{"a LUKS volume", 0, "LUKS\xba\xbe", "open it with cryptsetup first"},
		{"a VMDK disk", 0, "KDMV", adviseConvert},
		{"a VHDX disk", 0, "vhdxfile", adviseConvert},
		{"a VHD disk", 0, "conectix\x00", adviseConvert},
		{"a VDI disk", 64, "\x7f\x10\xda\xbe", adviseConvert},
		{"an Android sparse image", 0, "\x3a\xff\x26\xed", "simg2img expands it"},
		{"an Android boot image", 0, "ANDROID!", "unpack_bootimg takes its ramdisk out"},
		{"a U-Boot image", 0, "\x27\x05\x19\x56", "scan --offset 64 reads what follows its header"},
		{"a device tree or a FIT image", 0, "\xd0\x0d\xfe\xed", "dumpimage takes the parts of a FIT image out"},
		{"a UBI image", 0, "UBI#\x01", adviseUnpack},
		{"a UBIFS filesystem", 0, "\x31\x18\x10\x06", adviseUnpack},
		{"a JFFS2 filesystem", 0, "\x85\x19", adviseUnpack},
		{"a JFFS2 filesystem", 0, "\x19\x85", adviseUnpack},
		{"a cramfs filesystem", 0, "\x45\x3d\xcd\x28", adviseMount},
		{"a cramfs filesystem", 0, "\x28\xcd\x3d\x45", adviseMount},
		{"a romfs filesystem", 0, "-rom1fs-", adviseMount},
		{"an XFS filesystem", 0, "XFSB", adviseMount},
		{"an ISO 9660 image", 32769, "CD001", adviseMount},
		{"a UDF image", 32769, "BEA01", adviseMount},
		{"a btrfs filesystem", 65600, "_BHRfS_M", adviseMount},
		{"an F2FS filesystem", 1024, "\x10\x20\xf5\xf2", adviseMount},
		{"an LVM volume", 512, "LABELONE", adviseVolume},
		{"an NTFS filesystem", 3, "NTFS    ", adviseMount},
		{"an exFAT filesystem", 3, "EXFAT   ", adviseMount},
		{"a partitioned disk (GPT)", 512, "EFI PART", advisePartition},
		{"a partitioned disk (MBR)", 510, "\x55\xaa", advisePartition},
	}
}

// findUnsupported returns the unsupported format of a file that starts with head, or nil.
func findUnsupported(head []byte) *unsupportedFormat {
	// A head without a NUL byte is taken for text, which may start with any magic number by chance.
	if bytes.IndexByte(head[:min(len(head), HeadSize)], 0) < 0 {
		return nil
	}
	for _, f := range unsupportedFormats() {
		if len(head) > f.offset && bytes.HasPrefix(head[f.offset:], []byte(f.magic)) {
			return &f
		}
	}
	return nil
}

// refuseUnsupported returns an error if a file that starts with head is in an unsupported format.
func refuseUnsupported(head []byte) error {
	f := findUnsupported(head)
	if f == nil {
		return nil
	}
	return fmt.Errorf("it is %s, which cannot be read; %s", f.name, f.advice)
}
