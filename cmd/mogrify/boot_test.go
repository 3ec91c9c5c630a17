//go:build boot

package main

import (
	"bufio"
	"context"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mogrify/testdata/need"
)

// TestBoot builds the example's two platforms, and boots each in QEMU without
// KVM. The marker comes from a login shell, so all before it has worked.
func TestBoot(t *testing.T) {
	need.Tools(t, "root", "mmdebstrap", "syslinux", "qemu-system-x86_64")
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
			build := exec.CommandContext(t.Context(), "sh", "-c", `mogrify features "$1-amd64" | mogrify emit --allow-exec --cache "$2" -o "$3"`, "sh", platform.name, cache, disk)
			build.Dir, build.Stderr = filepath.Join(testdata(t), "examples", "features"), t.Output()
			if err := build.Run(); err != nil {
				t.Fatal(err)
			}
			awaitBoot(t, "This is "+platform.name+", with its root on ROOT.", append(platform.firmware, "-drive", "format=raw,if=virtio,file="+disk))
		})
	}
}

// awaitBoot runs QEMU until the serial console shows the marker.
func awaitBoot(t *testing.T, marker string, args []string) {
	t.Helper()
	ctx, stop := context.WithTimeout(t.Context(), 8*time.Minute)
	qemu := exec.CommandContext(ctx, "qemu-system-x86_64", append(args, "-accel", "tcg", "-m", "1024", "-nic", "none", "-nographic", "-no-reboot")...)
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
		if seen = append(seen, lines.Text()); strings.Contains(lines.Text(), marker) {
			t.Logf("the console says %q", lines.Text())
			return
		}
	}
	t.Fatalf("the console never said %q, but:\n%s", marker, strings.ReplaceAll(strings.Join(seen, "\n"), "\x1b", "^["))
}
