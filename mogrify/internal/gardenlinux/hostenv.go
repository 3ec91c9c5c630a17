package gardenlinux

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"

	"mogrify/lexer"
	"mogrify/mogrify/internal/sandbox"
)

// A script that expects the builder gets a private /tmp, which hides the host's. These are
// the paths at which the script finds the directories that might otherwise be in /tmp.
const (
	hostTmpDir = sandbox.PrivateDir + "/tmp"  // the host's /tmp
	rootDir    = sandbox.PrivateDir + "/root" // the root that is being built
	homeDir    = sandbox.PrivateDir + "/home" // an empty HOME
)

// A HostEnv is the environment of a script that runs outside the root. The script sees the
// host's files and programs, and the repository at /builder. Since /builder cannot be made on
// the host, the script is chrooted to a directory in which the entries of the host's / are mounted.
type HostEnv struct {
	sandbox    *sandbox.Sandbox
	repository Repository
	chrootDir  string // "" if there is no repository, and so no chroot

	// With asBuilder, the script starts in /builder, has a private /tmp, and has neither
	// TMPDIR nor SOURCE_DATE_EPOCH. Its PATH is then made from searchPath.
	asBuilder  bool
	searchPath []string
}

// WithHostEnv sets up the environment of a line's script, calls fn in it, and then removes its mounts.
func (r Repository) WithHostEnv(s *sandbox.Sandbox, a *lexer.Action, fn func(*HostEnv) error) error {
	if r.Dir == "" || !ExpectsBuilder(a) {
		// No directory is mounted as .build.
		return r.withHostEnv(s, a, "", fn)
	}
	buildDir, finish, err := r.openBuildDir(s)
	if err != nil {
		return err
	}
	err = r.withHostEnv(s, a, buildDir, fn)
	return errors.Join(err, finish())
}

// withHostEnv is like [Repository.WithHostEnv], but the caller chooses buildDir. A script that
// expects the builder sees buildDir as /builder/.build.
func (r Repository) withHostEnv(s *sandbox.Sandbox, a *lexer.Action, buildDir string, fn func(*HostEnv) error) error {
	e := &HostEnv{sandbox: s, repository: r, asBuilder: ExpectsBuilder(a)}
	if r.Dir == "" {
		if e.asBuilder {
			return a.Origin().Errorf("surroundings=builder needs the repository, from a line set name=builder.dir")
		}
		return fn(e)
	}
	e.chrootDir = filepath.Join(s.Scratch, "host")
	if err := os.MkdirAll(e.chrootDir, 0o755); err != nil {
		return err
	}
	var err error
	if e.asBuilder {
		err = e.mountAsBuilder(buildDir)
	} else {
		err = e.mountPlain()
	}
	if err == nil {
		err = fn(e)
	}
	return errors.Join(err, sandbox.Unmount(e.chrootDir))
}

// mountPlain fills the chroot with the host's files and a read-only /builder.
func (e *HostEnv) mountPlain() error {
	// The host's own /builder, if there is one, is left out.
	if err := sandbox.MountEntries("/", e.chrootDir, sandbox.Bind, sandbox.KeepLinks, "builder"); err != nil {
		return err
	}
	if err := os.Mkdir(e.chrootDir+"/builder", 0o755); err != nil {
		return err
	}
	return e.repository.mountPlain(e.chrootDir + "/builder")
}

// mountAsBuilder fills the chroot for a script that expects the builder.
func (e *HostEnv) mountAsBuilder(buildDir string) error {
	// The three entries that are left out are made below; [1:] drops the slash.
	err := sandbox.MountEntries("/", e.chrootDir, sandbox.Bind, sandbox.KeepLinks,
		"builder", "tmp", sandbox.PrivateDir[1:])
	if err != nil {
		return err
	}
	// All scripts that one worker process runs share this /tmp.
	privateTmp := filepath.Join(e.sandbox.Scratch, "private")
	err = errors.Join(
		os.MkdirAll(privateTmp, 0o777),
		os.Chmod(privateTmp, fs.ModeSticky|0o777),
		sandbox.MountAtNewPath(privateTmp, e.chrootDir+"/tmp", sandbox.Bind),
		os.MkdirAll(e.chrootDir+homeDir, 0o700),
		sandbox.MountAtNewPath("/tmp", e.chrootDir+hostTmpDir, sandbox.Bind),
		os.Mkdir(e.chrootDir+"/builder", 0o755),
		e.makeSearchPath(),
	)
	if err == nil && e.sandbox.Root != "" {
		err = sandbox.MountAtNewPath(e.sandbox.Root, e.chrootDir+rootDir, sandbox.Bind)
	}
	if err != nil {
		return err
	}
	return e.repository.mountAsBuilder(e.chrootDir+"/builder", buildDir)
}

// makeSearchPath makes a PATH that finds the same programs as the host's PATH, although the
// private /tmp hides some of them. A directory in /tmp is replaced by its path below hostTmpDir.
// If a directory has links into /tmp, a new directory with corrected links is put before it.
func (e *HostEnv) makeSearchPath() error {
	for i, dir := range filepath.SplitList(sandbox.HostSearchPath()) {
		linkDir := fmt.Sprint(sandbox.PrivateDir, "/bin", i)
		entries, _ := os.ReadDir(dir) // PATH may name a directory that is missing or unreadable.
		for _, entry := range entries {
			link := filepath.Join(dir, entry.Name())
			if entry.Type() != fs.ModeSymlink {
				continue
			}
			if target, _ := os.Readlink(link); !strings.HasPrefix(target, "/tmp/") {
				continue
			}
			if !slices.Contains(e.searchPath, linkDir) {
				e.searchPath = append(e.searchPath, linkDir)
			}
			err := errors.Join(
				os.MkdirAll(e.chrootDir+linkDir, 0o755),
				os.Symlink(pathAvoidingTmp(link), filepath.Join(e.chrootDir, linkDir, entry.Name())),
			)
			if err != nil {
				return err
			}
		}
		e.searchPath = append(e.searchPath, pathAvoidingTmp(dir))
	}
	return nil
}

// Path returns the path at which the script finds a file of the host.
func (e *HostEnv) Path(path string) string {
	switch {
	case !e.asBuilder:
		return path
	case path == e.sandbox.Root:
		return rootDir
	}
	if inRepository := e.repository.visiblePath(e.chrootDir, path); inRepository != "" {
		return inRepository
	}
	return pathAvoidingTmp(path)
}

// pathAvoidingTmp returns a path that leads a script with a private /tmp to the same file
// that the given path leads to on the host.
func pathAvoidingTmp(path string) string {
	tmp, _ := filepath.EvalSymlinks("/tmp") // /tmp may itself be a link.
	resolved, err := filepath.EvalSymlinks(path)
	if err != nil || !filepath.IsAbs(path) {
		return path
	}
	if rest, ok := strings.CutPrefix(resolved+"/", tmp+"/"); ok {
		return filepath.Join(hostTmpDir, rest)
	}
	if strings.HasPrefix(path, "/tmp/") { // A link in /tmp leads out of /tmp.
		return resolved
	}
	return path
}

// Command returns a command that runs in e.
func (e *HostEnv) Command(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := e.sandbox.HostCommand(ctx, path, args...)
	cmd.SysProcAttr = &syscall.SysProcAttr{Chroot: e.chrootDir}
	cmd.Dir = e.repository.Dir
	if e.asBuilder {
		cmd.Dir = "/builder"
		cmd.Env = e.sandbox.Environment("PATH="+strings.Join(e.searchPath, ":"), "HOME="+homeDir)
	}
	return cmd
}
