package gardenlinux

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/mogrify/internal/sandbox"
)

// ExplainFailure adds a line to the failure of a script on the host, if a shell or
// Python has said that it lacks something.
func ExplainFailure(err error) error {
	f, ok := errors.AsType[*sandbox.Failure](err)
	if !ok {
		return err
	}
	for _, line := range slices.Backward(f.Lines) {
		if name := notFound(line); name != "" {
			return fmt.Errorf("%w\n%s", err, advise(name))
		}
	}
	return err
}

const erofsWithZstd = "a mkfs.erofs with zstd"

// notFound returns the program or module that a line of output misses, or "".
func notFound(line string) string {
	if _, module, ok := strings.Cut(line, "No module named '"); ok {
		return "python3-" + strings.TrimSuffix(module, "'")
	}
	if strings.Contains(line, "erofs: Cannot find a valid compressor zstd") {
		return erofsWithZstd
	}
	if _, inPython, ok := strings.Cut(line, "No such file or directory: '"); ok && debianPackage(strings.TrimSuffix(inPython, "'")) != "" {
		return strings.TrimSuffix(inPython, "'")
	}
	parts := strings.Split(line, ": ")
	if len(parts) < 3 {
		return ""
	}
	name, complaint := parts[len(parts)-2], parts[len(parts)-1]
	isTool := path.Dir(name) == "/builder/"+toolFolder && complaint == "No such file or directory"
	if isTool || complaint == "command not found" || complaint == "not found" {
		return path.Base(name)
	}
	return ""
}

func advise(name string) string {
	switch {
	case name == "makepart" || strings.HasPrefix(name, "make_reproducible_"):
		return "of the builder's image.d, mogrify has makedisk and uuid_hash, but not " + name + "; for a disk, write an fstab"
	case isGardenOnly(name):
		return "this host lacks " + name + ", which Debian does not have; install it from Garden Linux's repository of that name"
	case name == erofsWithZstd:
		return "this host lacks " + name + "; build erofs-utils 1.8 or later with libzstd, and put it first in PATH"
	case debianPackage(name) != "":
		return "this host lacks " + name + "; install the Debian package " + debianPackage(name)
	}
	return name + " is missing; this script has only the host's programs"
}

func isGardenOnly(program string) bool { return program == "mv_data" || program == "resizefat32" }

func isWellKnown(program string) bool { return isGardenOnly(program) || debianPackage(program) != "" }

// debianPackage knows the programs that Garden Linux's scripts expect on the host.
func debianPackage(program string) string {
	switch program {
	case "cpio", "cryptsetup", "datefudge", "jq", "openssl", "python3", "python3-mako", "python3-pefile", "xorriso", "xxd":
		return program
	case "mformat", "mcopy", "mmd":
		return "mtools"
	case "mkfs.msdos", "mkfs.vfat", "mkfs.fat":
		return "dosfstools"
	case "mksquashfs", "unsquashfs":
		return "squashfs-tools"
	case "mkfs.erofs":
		return "erofs-utils"
	case "objcopy", "objdump":
		return "binutils"
	case "qemu-img":
		return "qemu-utils"
	case "sbsign", "sbverify":
		return "sbsigntool"
	case "sfdisk":
		return "fdisk"
	case "ukify":
		return "systemd-ukify"
	case "xz":
		return "xz-utils"
	}
	return ""
}
