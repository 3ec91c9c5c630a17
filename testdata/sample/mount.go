package sample

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"testing"

	"mogrify/testdata/need"
)

// Mount mounts an image read-only until the test ends, and returns a path to its root. A child
// process holds the mount in a private mount namespace. The args are passed to mount(8).
func Mount(t *testing.T, image string, args ...string) string {
	t.Helper()
	need.Tools(t, "root", "unshare", "mount")
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		need.SkipOrFail(t, "loop devices")
	}
	point := t.TempDir()
	const script = `mount -o loop,ro "$@"; echo; read _`
	args = append([]string{"--mount", "sh", "-ec", script, "-", image, point}, args...)
	cmd := exec.CommandContext(t.Context(), "unshare", args...)
	cmd.Stderr = t.Output()
	_, err := cmd.StdinPipe()
	Check(t, err)
	ready, err := cmd.StdoutPipe()
	Check(t, err)
	Check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The test's context has already killed the process.
	if _, err := bufio.NewReader(ready).ReadByte(); err != nil {
		t.Fatal("the kernel does not mount the image")
	}
	return fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, point)
}
