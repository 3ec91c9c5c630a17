package provision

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
)

// With the builder's private /tmp, these are where a script finds what it needs of the host's.
const (
	asideFolder = "/.mogrify"
	asideTmp    = asideFolder + "/tmp"
	asideRoot   = asideFolder + "/root"
	asideHome   = asideFolder + "/home"
)

// Surroundings are what a script outside the root runs in: the host's files and
// programs, with the repository at /builder.
type surroundings struct {
	*worker
	top     string   // the directory to chroot to; "" for the host as it is
	builder bool     // it starts in /builder, has a private /tmp, and has neither TMPDIR nor SOURCE_DATE_EPOCH
	path    []string // then its PATH
}

// surround sets up the surroundings of a line's script, and calls do. Build is
// the directory to show as /builder/.build, or "" for the repository's.
func (w *worker) surround(a *lexer.Action, build string, do func(*surroundings) error) (err error) {
	s := &surroundings{worker: w, builder: forBuilder(a)}
	if w.setting("builder.dir") == "" {
		if s.builder {
			return a.Origin().Errorf("surroundings=builder needs the repository, from a line set name=builder.dir")
		}
		return do(s)
	}
	if s.builder && build == "" {
		var keep func() error
		build, keep, err = w.openBuild()
		if err != nil {
			return err
		}
		defer func() { err = errors.Join(err, keep()) }()
	}
	s.top = filepath.Join(w.Scratch, "host")
	if err := os.MkdirAll(s.top, 0o755); err != nil {
		return err
	}
	if s.builder {
		err = s.mountForBuilder(build)
	} else {
		err = s.mountPlain()
	}
	if err == nil {
		err = do(s)
	}
	return errors.Join(err, unmount(s.top))
}

func (s *surroundings) mountPlain() error {
	if err := mirrorEntries("/", s.top, bind, false, "builder"); err != nil {
		return err
	}
	if err := os.Mkdir(s.top+"/builder", 0o755); err != nil {
		return err
	}
	return s.mountPlainRepository(s.top + "/builder")
}

func (s *surroundings) mountForBuilder(build string) error {
	if err := mirrorEntries("/", s.top, bind, false, "builder", "tmp", asideFolder[1:]); err != nil {
		return err
	}
	private := filepath.Join(s.Scratch, "private") // which the scripts of one root share
	err := errors.Join(
		os.MkdirAll(private, 0o777), os.Chmod(private, fs.ModeSticky|0o777), mirror(private, s.top+"/tmp", bind),
		os.MkdirAll(s.top+asideHome, 0o700), mirror("/tmp", s.top+asideTmp, bind),
		os.Mkdir(s.top+"/builder", 0o755), s.findPrograms(),
	)
	if err == nil && s.root != "" {
		err = mirror(s.root, s.top+asideRoot, bind)
	}
	if err != nil {
		return err
	}
	return s.mountBuilder(s.top+"/builder", build)
}

// findPrograms makes a PATH that leads to the same programs as the host's,
// although some are in its /tmp, or are links to there.
func (s *surroundings) findPrograms() error {
	for i, dir := range filepath.SplitList(hostPath()) {
		mended := fmt.Sprint(asideFolder, "/bin", i)
		entries, _ := os.ReadDir(dir)
		for _, e := range entries {
			link := filepath.Join(dir, e.Name())
			if e.Type() != fs.ModeSymlink {
				continue
			}
			if target, _ := os.Readlink(link); !strings.HasPrefix(target, "/tmp/") {
				continue
			}
			if !slices.Contains(s.path, mended) {
				s.path = append(s.path, mended)
			}
			err := errors.Join(os.MkdirAll(s.top+mended, 0o755), os.Symlink(besidePrivateTmp(link), filepath.Join(s.top, mended, e.Name())))
			if err != nil {
				return err
			}
		}
		s.path = append(s.path, besidePrivateTmp(dir))
	}
	return nil
}

// seen returns the path at which the script finds a file of the host.
func (s *surroundings) seen(path string) string {
	switch {
	case !s.builder:
		return path
	case path == s.root:
		return asideRoot
	}
	if inRepository := s.atBuilder(s.top, path); inRepository != "" {
		return inRepository
	}
	return besidePrivateTmp(path)
}

// besidePrivateTmp returns a path that leads where path does on the host.
func besidePrivateTmp(path string) string {
	tmp, _ := filepath.EvalSymlinks("/tmp")
	plain, err := filepath.EvalSymlinks(path)
	if err != nil || !filepath.IsAbs(path) {
		return path
	}
	if rest, ok := strings.CutPrefix(plain+"/", tmp+"/"); ok {
		return filepath.Join(asideTmp, rest)
	}
	if strings.HasPrefix(path, "/tmp/") {
		return plain
	}
	return path
}

// command returns a command that runs in the surroundings.
func (s *surroundings) command(ctx context.Context, path string, args ...string) *exec.Cmd {
	cmd := s.outside(ctx, path, args...)
	cmd.Dir, cmd.SysProcAttr = s.folder("builder.dir"), &syscall.SysProcAttr{Chroot: s.top}
	if s.builder {
		cmd.Dir, cmd.Env = "/builder", s.environment("PATH="+strings.Join(s.path, ":"), "HOME="+asideHome)
	}
	return cmd
}

// run runs a line's script, which is at path on the host.
func (s *surroundings) run(ctx context.Context, a *lexer.Action, path string, args ...string) error {
	return s.runScript(a, func(path string, args ...string) *exec.Cmd { return s.command(ctx, path, args...) }, s.seen(path), args...)
}
