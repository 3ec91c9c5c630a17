package host

import (
	"io/fs"
	"path"
	"slices"
	"strconv"
	"strings"
)

// noLimit is less than the number that cgroup v1 prints for no limit, and more than any real limit.
const noLimit = 1 << 62

// cgroupLimit returns the lowest memory limit of the process's cgroup and its visible ancestors, or
// 0 if there is none. It reads /proc and the cgroup files below root.
func cgroupLimit(root fs.FS) int64 {
	lowest := int64(noLimit)
	lower := func(text string) { // The word "max" and a missing file set no limit.
		if limit, err := strconv.ParseInt(strings.TrimSpace(text), 10, 64); err == nil && limit > 0 {
			lowest = min(lowest, limit)
		}
	}
	for _, dir := range cgroupDirs(root) {
		// memory.high counts as a limit too. A process that exceeds it is not killed, but without swap
		// makes almost no progress.
		for _, name := range []string{"memory.max", "memory.high", "memory.limit_in_bytes"} {
			lower(readText(root, path.Join(dir, name)))
		}
		// In cgroup v1, hierarchical_memory_limit also covers the ancestors that a container cannot see.
		for line := range strings.Lines(readText(root, path.Join(dir, "memory.stat"))) {
			if limit, ok := strings.CutPrefix(line, "hierarchical_memory_limit "); ok {
				lower(limit)
			}
		}
	}
	if lowest == noLimit {
		return 0
	}
	return lowest
}

// cgroupDirs returns the directories of the process's cgroups and of their ancestors, in cgroup v2
// and in the memory controller of cgroup v1.
func cgroupDirs(root fs.FS) (dirs []string) {
	cgroups := ownCgroups(root)
	unescape := strings.NewReplacer(`\040`, " ", `\011`, "\t", `\012`, "\n", `\134`, `\`)
	for line := range strings.Lines(readText(root, "/proc/self/mountinfo")) {
		// The fields are in proc_pid_mountinfo(5).
		// Before the " - ", field 3 (from 0) is the directory that is mounted and field 4 is the mount point.
		// After it come the type of the filesystem, its source and its options.
		before, after, _ := strings.Cut(line, " - ")
		mount, filesystem := strings.Fields(before), strings.Fields(after)
		if len(mount) < 5 || len(filesystem) < 3 {
			continue
		}
		cgroup, ok := cgroups[filesystem[0]]
		if !ok || filesystem[0] == "cgroup" && !hasMemoryController(filesystem[2]) {
			continue
		}
		mountedDir, mountPoint := unescape.Replace(mount[3]), unescape.Replace(mount[4])
		relative, ok := strings.CutPrefix(cgroup+"/", strings.TrimSuffix(mountedDir, "/")+"/")
		if !ok || strings.HasPrefix(relative, "../") { // The process's cgroup is outside the mounted directory.
			continue
		}
		for dir := path.Clean(relative); dir != "." && dir != "/"; dir = path.Dir(dir) {
			dirs = append(dirs, path.Join(mountPoint, dir))
		}
		dirs = append(dirs, mountPoint)
	}
	return dirs
}

// ownCgroups returns the paths of the process's cgroups. The key is the type of the filesystem:
// "cgroup2" for cgroup v2, and "cgroup" for the memory controller of cgroup v1.
func ownCgroups(root fs.FS) map[string]string {
	cgroups := map[string]string{}
	for line := range strings.Lines(readText(root, "/proc/self/cgroup")) {
		fields := strings.SplitN(strings.TrimSuffix(line, "\n"), ":", 3) // a number, controllers and a path
		switch {
		case len(fields) < 3:
		case fields[1] == "": // The line of cgroup v2 names no controllers.
			cgroups["cgroup2"] = fields[2]
		case hasMemoryController(fields[1]):
			cgroups["cgroup"] = fields[2]
		}
	}
	return cgroups
}

func hasMemoryController(list string) bool {
	return slices.Contains(strings.Split(list, ","), "memory")
}

// readText returns the content of a file, or "" if the file cannot be read.
func readText(root fs.FS, name string) string {
	text, _ := fs.ReadFile(root, strings.TrimPrefix(name, "/"))
	return string(text)
}
