//go:build boot

package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

// TestBootEdited takes disks that other tools made. As an ordinary user, it changes a file in each
// partition and boots the disk. It then edits and boots the same disk again, after the kernel has
// written to it.
func TestBootEdited(t *testing.T) {
	need.Tools(t, "root", "mmdebstrap", "setpriv", "sfdisk", "mke2fs", "mkfs.vfat", "mcopy", "syslinux", "grub-mkimage",
		"qemu-system-x86_64")
	if _, err := os.Stat("/usr/lib/grub/i386-pc/boot.img"); err != nil {
		need.SkipOrFail(t, "grub-pc-bin")
	}
	w := workDir{t, t.TempDir()}
	w.buildRoot()
	w.run(nil, "sh", filepath.Join(testdata(t), "disk", "bootable.sh"))

	// The ordinary user needs a way into the directory, and a program that it may run.
	sample.Check(t, os.Chmod(filepath.Dir(w.path), 0o755))
	sample.Check(t, os.Chmod(w.path, 0o777))
	w.run(nil, "sh", "-ec", `cp "$(command -v mogrify)" .`)

	for _, loader := range []string{"grub", "syslinux"} {
		t.Run(loader, func(t *testing.T) {
			w := workDir{t, w.path}
			w.editAndBoot(loader+".img", loader+"-once.img", "first")
			w.editAndBoot(loader+"-once.img", loader+"-twice.img", "second")
			boots, _ := w.run(nil, "mogrify", "cat", loader+"-twice.img", "var/boots", "boot/boots")
			if want := "first\nsecond\nfirst\nsecond\n"; string(boots) != want {
				t.Errorf("the two partitions record the boots %q, want %q", boots, want)
			}
		})
	}
}

// editAndBoot puts a word into a file of each partition, and runs the new disk until it has shut down.
func (w workDir) editAndBoot(from, to, word string) {
	w.write("word", word+"\n")
	w.write("edit.p5m", "file word path=etc/word merge=true\nfile word path=boot/word merge=true\n")
	_, warnings := w.run(nil, "setpriv", "--reuid=65534", "--regid=65534", "--clear-groups",
		"./mogrify", "emit", "--verify", "-o", to, from, "edit.p5m")
	if warnings != "" {
		w.Errorf("the edit of %s warns:\n%s", from, warnings)
	}
	console := awaitBoot(w.T, "reboot: Power down", qemuArgs(w.drive(to)))
	if want := "The root says " + word + ", and /dev/vda1 says " + word + "."; !strings.Contains(console, want) {
		w.Errorf("the console never said %q, but:\n%q", want, console)
	}
}
