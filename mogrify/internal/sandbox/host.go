package sandbox

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"os/user"
	"runtime"
	"slices"
	"strings"
)

// emulators are the names in binfmt_misc for Debian's architectures.
var emulators = map[string]string{
	"amd64": "x86_64", "arm64": "aarch64", "armhf": "arm", "armel": "arm", "i386": "i386",
	"ppc64el": "ppc64le", "riscv64": "riscv64", "s390x": "s390x",
}

// HostArch returns Debian's name for the architecture of this machine.
func HostArch() string {
	if arch := map[string]string{"386": "i386", "arm": "armhf", "ppc64le": "ppc64el"}[runtime.GOARCH]; arch != "" {
		return arch
	}
	return runtime.GOARCH
}

// CanRun reports whether this machine runs the programs of a Debian architecture.
// It asks arch-test last, which also works where binfmt_misc is not mounted.
func CanRun(arch string) bool {
	entry, _ := os.ReadFile("/proc/sys/fs/binfmt_misc/qemu-" + emulators[arch])
	return arch == HostArch() || arch == "i386" && HostArch() == "amd64" || strings.HasPrefix(string(entry), "enabled") ||
		emulators[arch] != "" && exec.CommandContext(context.Background(), "arch-test", arch).Run() == nil
}

// CheckHost reports what this machine lacks for the namespaces and for programs.
func CheckHost(programs ...string) error {
	if runtime.GOOS != "linux" {
		return errors.New("bootstrap, package, script and artifact lines need Linux")
	}
	programs = append(programs, "unshare")
	if os.Geteuid() != 0 {
		programs = append(programs, "newuidmap")
	}
	var missing []string
	for _, name := range programs {
		if _, err := exec.LookPath(name); err != nil {
			missing = append(missing, map[string]string{"mmdebstrap": "mmdebstrap", "unshare": "util-linux", "newuidmap": "uidmap"}[name])
		}
	}
	if missing != nil {
		return fmt.Errorf("programs are missing; install the Debian packages %s", strings.Join(missing, " "))
	}
	me, err := user.Current()
	if os.Geteuid() == 0 || err != nil {
		return err
	}
	for _, table := range []string{"/etc/subuid", "/etc/subgid"} {
		text, _ := os.ReadFile(table)
		isMine := func(line string) bool {
			return strings.HasPrefix(line, me.Username+":") || strings.HasPrefix(line, me.Uid+":")
		}
		if !slices.ContainsFunc(strings.Split(string(text), "\n"), isMine) {
			return fmt.Errorf("%s has no ids for %s; root can add some with usermod --add-subuids and --add-subgids", table, me.Username)
		}
	}
	return nil
}
