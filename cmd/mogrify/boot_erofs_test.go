//go:build boot

package main

import (
	"crypto/sha256"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"testing"

	"mogrify/emit"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// TestBootEROFS boots the example with an EROFS root. The guest then reads every file of some
// random images, since Debian's kernel is older than the kernel of most hosts.
func TestBootEROFS(t *testing.T) {
	need.Tools(t, "root", "mmdebstrap", "qemu-system-x86_64")
	dir := t.TempDir()
	lines := `<transform partition fs=ext4 -> drop>
<transform file path=etc/initramfs-tools/modules -> set action.hash modules>
<transform file path=etc/profile.d/greeting.sh -> set action.hash greeting>
partition mount=/ fs=erofs label=ROOT arch=amd64
partition mount=/opt fs=squashfs
file patience path=etc/systemd/system.conf.d/patience.conf
`
	kernels := []string{"5.4", "5.13", "5.17", "6.1"}
	for seed := range 3 * len(kernels) {
		o := emit.Options{
			BlockSize: 4 << 10 << (seed / len(kernels) * 2),
			Tuning:    []string{"kernel=" + kernels[seed%len(kernels)]},
		}
		sum := writeRandomEROFS(t, seed, fmt.Sprint(dir, "/", seed, ".erofs"), o)
		lines += fmt.Sprintf("file %d.erofs path=opt/%x\n", seed, sum)
	}
	for name, text := range map[string]string{
		"erofs.mog": lines,
		// Emulation on a busy host is slow, so systemd's timeouts are turned off.
		"patience": "[Manager]\nDefaultDeviceTimeoutSec=infinity\nDefaultTimeoutStartSec=infinity\n",
		"modules":  "virtio_pci\nvirtio_blk\nerofs\n",
		"greeting": `sound=0
for image in /opt/*; do
	mount -t erofs -o loop,ro $image /mnt
	find /mnt -type f -print0 | LC_ALL=C sort -z | xargs -0 cat | sha256sum | grep -q ${image#/opt/} && sound=$((sound + 1))
	umount /mnt
done
echo "The root is $(findmnt -no FSTYPE /), and $sound images on $(findmnt -no FSTYPE /opt) are sound."
`,
	} {
		sample.Check(t, os.WriteFile(filepath.Join(dir, name), []byte(text), 0o644))
	}
	build := exec.CommandContext(t.Context(), "sh", "-c",
		`mogrify features uefi-amd64 | mogrify emit --allow-exec -d . -d "$1" -o "$1/disk.raw" - "$1/erofs.mog"`,
		"sh", dir)
	build.Dir, build.Stderr = filepath.Join(testdata(t), "examples", "features"), t.Output()
	sample.Check(t, build.Run())
	awaitBoot(t, "The root is erofs, and 12 images on squashfs are sound.",
		[]string{"-bios", "/usr/share/ovmf/OVMF.fd", "-drive", "format=raw,if=virtio,file=" + dir + "/disk.raw"})
}

// writeRandomEROFS writes a random image, and returns the hash of its files in the order of their
// paths.
func writeRandomEROFS(t *testing.T, seed int, path string, o emit.Options) []byte {
	t.Helper()
	root := sample.Tree(sample.Rand(seed), 100, 4<<10<<(seed%3*2))
	staged, err := emit.Stage(t.Context(), root, emit.Output{Path: path}, o)
	sample.Check(t, err)
	sample.Check(t, staged.Commit())
	nodes, h := maps.Collect(root.Paths()), sha256.New()
	for _, path := range slices.Sorted(maps.Keys(nodes)) {
		if n := nodes[path]; n.Kind == tree.File {
			sample.Check(t, n.Content.Read(t.Context(), make([]byte, 1<<16), func(piece []byte, _ int64) error {
				_, err := h.Write(piece)
				return err
			}))
		}
	}
	return h.Sum(nil)
}
