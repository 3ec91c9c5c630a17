package sample

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"testing"

	"mogrify/testdata/need"
)

// Mount returns a path to an image, which a process in a private mount namespace keeps
// mounted read-only until the test ends. The arguments are further ones for mount(8).
func Mount(t *testing.T, image string, args ...string) string {
	t.Helper()
	need.Tools(t, "root", "unshare", "mount")
	if _, err := os.Stat("/dev/loop-control"); err != nil {
		need.Lack(t, "loop devices")
	}
	point := t.TempDir()
	const script = `mount -o loop,ro "$@"; echo; read _`
	cmd := exec.CommandContext(t.Context(), "unshare", append([]string{"--mount", "sh", "-ec", script, "-", image, point}, args...)...)
	cmd.Stderr = t.Output()
	_, err := cmd.StdinPipe()
	Check(t, err)
	ready, err := cmd.StdoutPipe()
	Check(t, err)
	Check(t, cmd.Start())
	t.Cleanup(func() { _ = cmd.Wait() }) // The end of the context has killed it.
	if _, err := bufio.NewReader(ready).ReadByte(); err != nil {
		t.Fatal("the kernel does not mount the image")
	}
	return fmt.Sprintf("/proc/%d/root%s", cmd.Process.Pid, point)
}
