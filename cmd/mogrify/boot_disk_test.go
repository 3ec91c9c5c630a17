//go:build boot

package main

import (
	"bytes"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// buildRoot writes the example's root, with a kernel and a few more packages, to root.tar.
func (w workDir) buildRoot() {
	example := workDir{w.T, filepath.Join(testdata(w.T), "examples", "features")}
	w.write("more.p5m", "package name=e2fsprogs\npackage name=dmsetup\npackage name=libcryptsetup12\n"+
		"file "+w.join("no-timeouts")+" path=etc/systemd/system.conf.d/patience.conf\n")
	// Emulation is slow, so systemd's timeouts are turned off.
	w.write("no-timeouts", "[Manager]\nDefaultDeviceTimeoutSec=infinity\nDefaultTimeoutStartSec=infinity\n")
	lines, _ := example.run(nil, "mogrify", "features", "bios-amd64")
	example.run(lines, "mogrify", "emit", "--allow-exec", "-o", w.join("root.tar"), "-", w.join("more.p5m"))
}

// TestBootDisks boots the example's root from disks of other layouts.
func TestBootDisks(t *testing.T) {
	need.Tools(t, "root", "mmdebstrap", "syslinux", "e2fsck", "qemu-system-x86_64")
	w := workDir{t, t.TempDir()}
	w.buildRoot()
	w.run(nil, "sh", "-ec", `tar -xOf root.tar --wildcards 'boot/vmlinuz-*' > vmlinuz`)

	t.Run("mbr", func(t *testing.T) { bootFromMBR(workDir{t, w.path}) })
	t.Run("u-boot", func(t *testing.T) { bootFromUBoot(workDir{t, w.path}) })
	t.Run("verity", func(t *testing.T) { bootVerity(workDir{t, w.path}) })
}

func (w workDir) drive(name string) string { return "-drive=format=raw,if=virtio,file=" + w.join(name) }

// bootFromMBR boots from a root on a logical partition. The guest then grows a small mounted ext4.
func bootFromMBR(w workDir) {
	w.write("mbr.p5m", `set name=disk.table value=mbr
partition number=1 mount=/boot fs=vfat bootable=true syslinux=true
partition number=5 mount=/ fs=ext4 label=ROOT free=20%
file grow path=etc/profile.d/greeting.sh
`)
	w.write("grow", `mount /dev/vdb /mnt && resize2fs /dev/vdb && head -c 100M /dev/zero > /mnt/large && umount /mnt &&
echo "The root is $(findmnt -no SOURCE /), and the other has grown."
`)
	w.write("small.p5m", "file vmlinuz path=vmlinuz\n")
	w.run(nil, "mogrify", "emit", "-o", "mbr.raw", "root.tar", "mbr.p5m")
	w.run(nil, "mogrify", "emit", "-X", "size=64M", "-o", "small.ext4", "small.p5m")
	sample.Check(w, os.Truncate(w.join("small.ext4"), 2<<30))
	awaitBoot(w.T, "The root is /dev/vda5, and the other has grown.",
		qemuArgs(w.drive("mbr.raw"), w.drive("small.ext4")))
	w.run(nil, "e2fsck", "-fn", "small.ext4")
}

// bootFromUBoot has U-Boot load the kernel from an indexed directory, and waits only until the
// kernel has started.
func bootFromUBoot(w workDir) {
	const rom = "/usr/lib/u-boot/qemu-x86/u-boot.rom"
	if _, err := os.Stat(rom); err != nil {
		need.SkipOrFail(w, "u-boot-qemu")
	}
	lines := `set name=disk.table value=mbr
partition mount=/ fs=ext4 bootable=true
file vmlinuz path=boot/vmlinuz
file extlinux.conf path=boot/extlinux/extlinux.conf
`
	for i := range 200 {
		lines += "dir path=boot/" + strings.Repeat("n", 1+i) + "\n"
	}
	w.write("u-boot.p5m", lines)
	w.write("extlinux.conf", "label linux\n\tkernel /boot/vmlinuz\n\tappend console=ttyS0 from=u-boot\n")
	w.run(nil, "mogrify", "emit", "-o", "u-boot.raw", "u-boot.p5m")
	awaitBoot(w.T, "Kernel command line: console=ttyS0 from=u-boot", qemuArgs("-bios="+rom, w.drive("u-boot.raw")))
}

// bootVerity gives the kernel only the root hash. The initramfs is a copy of the root, so that it
// contains systemd.
func bootVerity(w workDir) {
	const secret = "a text in which one bit is flipped"
	w.write("secret", secret)
	w.write("check", `cat /secret 2>&1 | grep -q 'Input/output error' && `+
		`echo "The root is $(findmnt -no SOURCE /), and the bit is found."`)
	w.write("verity.p5m", `partition mount=/ fs=ext4 arch=amd64 verity=true options=ro
file secret path=secret
file check path=etc/profile.d/greeting.sh
`)
	w.write("initrd.p5m", `<transform path=(boot|var|usr/share)/ -> drop>
<transform path=usr/lib/modules/.*/kernel/(net|sound|drivers/(net|infiniband|scsi))/ -> drop>
link path=init target=usr/lib/systemd/systemd
link path=etc/initrd-release target=os-release
`)
	w.run(nil, "mogrify", "emit", "-o", "verity.raw", "-o", "verity.roothash", "root.tar", "verity.p5m")
	w.run(nil, "mogrify", "emit", "-o", "initrd.cpio", "root.tar", "initrd.p5m")
	disk := w.read("verity.raw")
	disk[bytes.Index(disk, []byte(secret))] ^= 1
	sample.Check(w, os.WriteFile(w.join("verity.raw"), disk, 0o644))
	commandLine := "console=ttyS0 no_timer_check quiet roothash=" + strings.TrimSpace(string(w.read("verity.roothash")))
	awaitBoot(w.T, "The root is /dev/mapper/root, and the bit is found.",
		qemuArgs("-kernel="+w.join("vmlinuz"), "-initrd="+w.join("initrd.cpio"),
			"-append="+commandLine, w.drive("verity.raw")))
}

// qemuArgs splits each OPTION=VALUE in two.
func qemuArgs(options ...string) (args []string) {
	for _, option := range options {
		args = append(args, strings.SplitN(option, "=", 2)...)
	}
	return args
}
