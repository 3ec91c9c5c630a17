package sandbox

import (
	"cmp"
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

// emulators maps Debian's architectures to QEMU's names for them in binfmt_misc.
var emulators = map[string]string{
	"amd64": "x86_64", "arm64": "aarch64", "armhf": "arm", "armel": "arm", "i386": "i386",
	"ppc64el": "ppc64le", "riscv64": "riscv64", "s390x": "s390x",
}

// HostArch returns Debian's name for the architecture of this machine.
func HostArch() string {
	debianNames := map[string]string{"386": "i386", "arm": "armhf", "ppc64le": "ppc64el"}
	return cmp.Or(debianNames[runtime.GOARCH], runtime.GOARCH)
}

// CanRun reports whether this machine can run the programs of a Debian architecture.
func CanRun(arch string) bool {
	if arch == HostArch() || arch == "i386" && HostArch() == "amd64" {
		return true
	}
	// If the entry is missing, its text is empty, and arch-test decides.
	binfmtEntry, _ := os.ReadFile("/proc/sys/fs/binfmt_misc/qemu-" + emulators[arch])
	if strings.HasPrefix(string(binfmtEntry), "enabled") {
		return true
	}
	// The program arch-test also works where binfmt_misc is not mounted.
	return emulators[arch] != "" && exec.CommandContext(context.Background(), "arch-test", arch).Run() == nil
}

// debianPackages maps each program that [CheckHost] may look for to the package that has it.
var debianPackages = map[string]string{"mmdebstrap": "mmdebstrap", "unshare": "util-linux", "newuidmap": "uidmap"}

// CheckHost returns an error if this machine lacks any of the programs, or anything that [Start] needs to
// create the namespaces and to map an ordinary user's subordinate ids.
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
			missing = append(missing, debianPackages[name])
		}
	}
	if missing != nil {
		return fmt.Errorf("programs are missing; install the Debian packages %s", strings.Join(missing, " "))
	}
	return checkSubordinateIDs()
}

// checkSubordinateIDs returns an error if an ordinary user has no subordinate user or group ids.
func checkSubordinateIDs() error {
	if os.Geteuid() == 0 {
		return nil
	}
	me, err := user.Current()
	if err != nil {
		return err
	}
	for _, table := range []string{"/etc/subuid", "/etc/subgid"} {
		text, _ := os.ReadFile(table) // A table that cannot be read counts as empty.
		isMine := func(line string) bool {
			return strings.HasPrefix(line, me.Username+":") || strings.HasPrefix(line, me.Uid+":")
		}
		if !slices.ContainsFunc(strings.Split(string(text), "\n"), isMine) {
			const format = "%s has no ids for %s; root can add some with usermod --add-subuids and --add-subgids"
			return fmt.Errorf(format, table, me.Username)
		}
	}
	return nil
}
