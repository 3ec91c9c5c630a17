package gardenlinux

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/mogrify/internal/sandbox"
)

// ExplainFailure adds a line of advice to the error of a script on the host, if the script's
// last lines of output say that a program or a Python module is missing.
func ExplainFailure(err error) error {
	f, ok := errors.AsType[*sandbox.Failure](err)
	if !ok {
		return err
	}
	for _, line := range slices.Backward(f.Lines) {
		if name := missingDependency(line); name != "" {
			return fmt.Errorf("%w\n%s", err, adviceFor(name))
		}
	}
	return err
}

// erofsWithZstd takes the place of a program's name when mkfs.erofs exists but lacks zstd.
const erofsWithZstd = "a mkfs.erofs with zstd"

// missingDependency returns the program that a line of output reports as missing, or "". For
// a Python module, it returns python3-MODULE, which is usually the name of Debian's package.
func missingDependency(line string) string {
	if _, module, ok := strings.Cut(line, "No module named '"); ok {
		return "python3-" + strings.TrimSuffix(module, "'")
	}
	if strings.Contains(line, "erofs: Cannot find a valid compressor zstd") {
		return erofsWithZstd
	}
	// Python prints this message for any missing file, so only the name of a known program counts.
	if _, quoted, ok := strings.Cut(line, "No such file or directory: '"); ok {
		if name := strings.TrimSuffix(quoted, "'"); debianPackage(name) != "" {
			return name
		}
	}
	// A shell's message has the form "SCRIPT: line 3: NAME: command not found".
	parts := strings.Split(line, ": ")
	if len(parts) < 3 {
		return ""
	}
	name, reason := parts[len(parts)-2], parts[len(parts)-1]
	// If the script calls one of the builder's helper programs by its path, the shell reports a missing file.
	isMissingTool := path.Dir(name) == "/builder/"+toolFolder && reason == "No such file or directory"
	if isMissingTool || reason == "command not found" || reason == "not found" {
		return path.Base(name)
	}
	return ""
}

// adviceFor tells the user what to do about a missing program.
func adviceFor(name string) string {
	switch {
	case name == "makepart" || strings.HasPrefix(name, "make_reproducible_"):
		return "of the builder's image.d, mogrify has makedisk and uuid_hash, but not " + name +
			"; for a disk, write an fstab"
	case isGardenLinuxOnly(name):
		return "this host lacks " + name + ", which Debian does not have; " +
			"install it from Garden Linux's repository of that name"
	case name == erofsWithZstd:
		return "this host lacks " + name + "; build erofs-utils 1.8 or later with libzstd, and put it first in PATH"
	case debianPackage(name) != "":
		return "this host lacks " + name + "; install the Debian package " + debianPackage(name)
	}
	return name + " is missing; this script has only the host's programs"
}

// isGardenLinuxOnly reports whether a program is one of Garden Linux's own, which Debian lacks.
func isGardenLinuxOnly(program string) bool { return program == "mv_data" || program == "resizefat32" }

// isWellKnown reports whether Garden Linux's scripts are known to expect a program on the host.
func isWellKnown(program string) bool {
	return isGardenLinuxOnly(program) || debianPackage(program) != ""
}

// debianPackage returns the Debian package that has a program, or "". It knows only the
// programs and modules that Garden Linux's scripts expect on the host.
func debianPackage(program string) string {
	switch program {
	case "cpio", "cryptsetup", "datefudge", "jq", "openssl",
		"python3", "python3-mako", "python3-pefile", "xorriso", "xxd":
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
