//go:build boot

package main

import (
	"bufio"
	"context"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mogrify/testdata/need"
)

// TestBoot builds the example's two platforms, and boots each in QEMU without KVM. A login shell
// prints the marker, so the marker shows that the whole boot has worked.
func TestBoot(t *testing.T) {
	need.Tools(t, "root", "mmdebstrap", "syslinux", "mcopy", "qemu-system-x86_64")
	cache := t.TempDir()
	for _, platform := range []struct {
		name     string
		firmware []string
	}{
		{"uefi", []string{"-bios", "/usr/share/ovmf/OVMF.fd"}},
		{"bios", nil},
	} {
		t.Run(platform.name, func(t *testing.T) {
			disk := filepath.Join(t.TempDir(), "disk.raw")
			build := exec.CommandContext(t.Context(), "sh", "-c",
				`mogrify features "$1-amd64" | mogrify emit --allow-exec --cache "$2" -o "$3"`,
				"sh", platform.name, cache, disk)
			build.Dir, build.Stderr = filepath.Join(testdata(t), "examples", "features"), t.Output()
			if err := build.Run(); err != nil {
				t.Fatal(err)
			}
			awaitBoot(t, "This is "+platform.name+", with its root on ROOT.",
				append(platform.firmware, "-drive", "format=raw,if=virtio,file="+disk))
			if platform.name == "uefi" {
				bootAtLimits(t, disk)
			}
		})
	}
}

// bootAtLimits takes the boot loader and the kernel from a disk, and boots them
// from FAT12 and FAT16, with an initramfs whose entries are at cpio's limits.
func bootAtLimits(t *testing.T, disk string) {
	t.Helper()
	dir := t.TempDir()
	run := func(stdin, name string, args ...string) {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), name, args...)
		cmd.Dir = dir
		cmd.Stdin = strings.NewReader(stdin)
		cmd.Stderr = t.Output()
		cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0")
		if err := cmd.Run(); err != nil {
			t.Fatal(err)
		}
	}
	run("", "mcopy", "-i", disk+"@@1M", "::vmlinuz", "::EFI/BOOT/bootx64.efi", ".")
	run("", "go", "build", "-C", filepath.Join(testdata(t), "disk", "init"),
		"-ldflags=-s", "-o", filepath.Join(dir, "init"))
	longest := strings.Repeat(strings.Repeat("n", 255)+"/", 16)[:4095]
	run(`file init path=init mode=0755
node path=dev/console type=char major=5 minor=1
node path=device type=char major=4095 minor=1048575 timestamp=@4294967295
link path=link target=`+longest+`
dir path=`+longest+"\n", "mogrify", "emit", "-o", "initrd.cpio")
	const entry = "linux /a long name/vmlinuz\ninitrd /initrd.cpio\noptions console=ttyS0 quiet panic=-1\n"
	if err := os.WriteFile(filepath.Join(dir, "entry"), []byte(entry), 0o644); err != nil {
		t.Fatal(err)
	}
	// The loader is on FAT12 in the first layout, and the kernel is on FAT16 in both layouts.
	const kernel = `partition mount=/ fs=ext4 size=4M
file vmlinuz path="boot/a long name/vmlinuz"
file initrd.cpio path=boot/initrd.cpio
file entry path=boot/loader/entries/limits.conf
`
	for _, layout := range []string{
		`partition mount=/efi fs=vfat type=uefi size=1M
partition mount=/boot fs=vfat type=bc13c2ff-59e6-4262-a352-b275fd6f7172 size=30M
file bootx64.efi path=efi/EFI/BOOT/bootx64.efi`,
		`partition mount=/boot fs=vfat type=uefi size=48M
file bootx64.efi path=boot/EFI/BOOT/bootx64.efi`,
	} {
		run(kernel+layout, "mogrify", "emit", "-o", "limits.raw")
		awaitBoot(t, "path 4095, target 4095, device 4095:1048575, time 4294967295",
			[]string{"-bios", "/usr/share/ovmf/OVMF.fd",
				"-drive", "format=raw,if=virtio,file=" + filepath.Join(dir, "limits.raw")})
	}
}

// awaitBoot runs QEMU until the serial console shows the marker, and returns all that it has shown.
func awaitBoot(t *testing.T, marker string, args []string) (console string) {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 8*time.Minute)
	args = append(args, "-accel", "tcg", "-m", "1024", "-nic", "none", "-nographic", "-no-reboot")
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64", args...)
	qemu.Stderr = t.Output()
	serial, err := qemu.StdoutPipe()
	if err == nil {
		err = qemu.Start()
	}
	defer func() {
		stop()
		_ = qemu.Wait() // it has been killed
	}()
	if err != nil {
		t.Fatal(err)
	}
	var seen []string
	for lines := bufio.NewScanner(serial); lines.Scan(); {
		seen = append(seen, lines.Text())
		if strings.Contains(lines.Text(), marker) {
			t.Logf("the console says %q", lines.Text())
			return strings.Join(seen, "\n")
		}
	}
	t.Fatalf("the console never said %q, but:\n%s", marker, strings.ReplaceAll(strings.Join(seen, "\n"), "\x1b", "^["))
	return ""
}
