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

// With the builder's private /tmp, these are where a script finds what it needs of the host's.
const (
	hostTmpDir = sandbox.PrivateDir + "/tmp"
	rootDir    = sandbox.PrivateDir + "/root"
	homeDir    = sandbox.PrivateDir + "/home"
)

// A HostEnv is what a script outside the root runs in: the host's files and
// programs, with the repository at /builder.
type HostEnv struct {
	sandbox    *sandbox.Sandbox
	repository Repository
	top        string   // the directory to chroot to; "" for the host as it is
	asBuilder  bool     // it starts in /builder, has a private /tmp, and has neither TMPDIR nor SOURCE_DATE_EPOCH
	path       []string // its PATH, with asBuilder
}

// WithHostEnv sets up the environment of a line's script, and calls do.
func (r Repository) WithHostEnv(s *sandbox.Sandbox, a *lexer.Action, do func(*HostEnv) error) error {
	if r.Dir == "" || !ExpectsBuilder(a) {
		return r.withHostEnv(s, a, "", do)
	}
	build, keep, err := r.openBuild(s)
	if err != nil {
		return err
	}
	return errors.Join(r.withHostEnv(s, a, build, do), keep())
}

// withHostEnv shows the directory build as /builder/.build.
func (r Repository) withHostEnv(s *sandbox.Sandbox, a *lexer.Action, build string, do func(*HostEnv) error) (err error) {
	e := &HostEnv{sandbox: s, repository: r, asBuilder: ExpectsBuilder(a)}
	if r.Dir == "" {
		if e.asBuilder {
			return a.Origin().Errorf("surroundings=builder needs the repository, from a line set name=builder.dir")
		}
		return do(e)
	}
	e.top = filepath.Join(s.Scratch, "host")
	if err := os.MkdirAll(e.top, 0o755); err != nil {
		return err
	}
	if e.asBuilder {
		err = e.mountForBuilder(build)
	} else {
		err = e.mountPlain()
	}
	if err == nil {
		err = do(e)
	}
	return errors.Join(err, sandbox.Unmount(e.top))
}

func (e *HostEnv) mountPlain() error {
	if err := sandbox.MirrorEntries("/", e.top, sandbox.Bind, false, "builder"); err != nil {
		return err
	}
	if err := os.Mkdir(e.top+"/builder", 0o755); err != nil {
		return err
	}
	return e.repository.mountPlain(e.top + "/builder")
}

func (e *HostEnv) mountForBuilder(build string) error {
	if err := sandbox.MirrorEntries("/", e.top, sandbox.Bind, false, "builder", "tmp", sandbox.PrivateDir[1:]); err != nil {
		return err
	}
	private := filepath.Join(e.sandbox.Scratch, "private") // which the scripts of one root share
	err := errors.Join(
		os.MkdirAll(private, 0o777), os.Chmod(private, fs.ModeSticky|0o777), sandbox.Mirror(private, e.top+"/tmp", sandbox.Bind),
		os.MkdirAll(e.top+homeDir, 0o700), sandbox.Mirror("/tmp", e.top+hostTmpDir, sandbox.Bind),
		os.Mkdir(e.top+"/builder", 0o755), e.findPrograms(),
	)
	if err == nil && e.sandbox.Root != "" {
		err = sandbox.Mirror(e.sandbox.Root, e.top+rootDir, sandbox.Bind)
	}
	if err != nil {
		return err
	}
	return e.repository.mountAsBuilder(e.top+"/builder", build)
}

// findPrograms makes a PATH that leads to the same programs as the host's,
// although some are in its /tmp, or are links to there.
func (e *HostEnv) findPrograms() error {
	for i, dir := range filepath.SplitList(sandbox.HostPath()) {
		linkDir := fmt.Sprint(sandbox.PrivateDir, "/bin", i)
		entries, _ := os.ReadDir(dir)
		for _, entry := range entries {
			link := filepath.Join(dir, entry.Name())
			if entry.Type() != fs.ModeSymlink {
				continue
			}
			if target, _ := os.Readlink(link); !strings.HasPrefix(target, "/tmp/") {
				continue
			}
			if !slices.Contains(e.path, linkDir) {
				e.path = append(e.path, linkDir)
			}
			err := errors.Join(os.MkdirAll(e.top+linkDir, 0o755), os.Symlink(pathPastPrivateTmp(link), filepath.Join(e.top, linkDir, entry.Name())))
			if err != nil {
				return err
			}
		}
		e.path = append(e.path, pathPastPrivateTmp(dir))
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
	if inRepository := e.repository.visiblePath(e.top, path); inRepository != "" {
		return inRepository
	}
	return pathPastPrivateTmp(path)
}

// pathPastPrivateTmp returns a path that leads where path does on the host.
func pathPastPrivateTmp(path string) string {
	tmp, _ := filepath.EvalSymlinks("/tmp")
	plain, err := filepath.EvalSymlinks(path)
	if err != nil || !filepath.IsAbs(path) {
		return path
	}
	if rest, ok := strings.CutPrefix(plain+"/", tmp+"/"); ok {
		return filepath.Join(hostTmpDir, rest)
	}
	if strings.HasPrefix(path, "/tmp/") {
		return plain
	}
	return path
}

// Command returns a command that runs in the environment.
func (e *HostEnv) Command(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := e.sandbox.Outside(ctx, path, args...)
	cmd.Dir, cmd.SysProcAttr = e.repository.Dir, &syscall.SysProcAttr{Chroot: e.top}
	if e.asBuilder {
		cmd.Dir, cmd.Env = "/builder", e.sandbox.Environment("PATH="+strings.Join(e.path, ":"), "HOME="+homeDir)
	}
	return cmd
}
