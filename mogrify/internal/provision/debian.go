package provision

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/lexer"
	"mogrify/mogrify/internal/plan"
)

const (
	defaultKeyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
	archives       = "var/cache/apt/archives"
	// apt's own user cannot read the files of a user namespace's root.
	noSandbox = "APT::Sandbox::User"
)

func (w *worker) keyring(a *lexer.Action) ([]byte, error) {
	file, err := w.store.Find(cmp.Or(a.Get("keyring"), defaultKeyring))
	if err != nil {
		return nil, a.Origin().Errorf("keyring: %w", err)
	}
	return os.ReadFile(file.HostPath())
}

// forApt returns a keyring as every version of apt takes it, with a name whose
// extension tells its form. Armour may come after text, such as a mail's.
func forApt(keyring []byte) (name string, content []byte) {
	const armour = "-----BEGIN PGP PUBLIC KEY BLOCK-----"
	text, _ := lexer.ReadText("", bytes.NewReader(keyring))
	start := strings.Index("\n"+text, "\n"+armour)
	if start < 0 {
		return "keyring.gpg", keyring
	}
	return "keyring.asc", []byte(text[start:])
}

// localMirror returns the directory of a mirror that is a file: URL, or "".
func (w *worker) localMirror() string {
	for i := range w.Lines {
		if a := &w.Lines[i]; a.Type == "bootstrap" {
			if u, err := url.Parse(a.Get("mirror")); err == nil && u.Scheme == "file" && u.Path != "" {
				return filepath.Clean(u.Path)
			}
		}
	}
	return ""
}

// bootstrap makes the same base as the Garden Linux builder does.
func (w *worker) bootstrap(ctx context.Context, a *lexer.Action) error {
	keyring, err := w.keyring(a)
	if err != nil {
		return err
	}
	name, keys := forApt(keyring)
	// With signed-by, this keyring counts and none of the host's does.
	trusted := filepath.Join(w.Scratch, name)
	if err := os.WriteFile(trusted, keys, 0o644); err != nil {
		return err
	}
	suite, mirror, components := a.Get("suite"), a.Get("mirror"), cmp.Or(a.Get("components"), "main")
	source := mirror
	if path, local := strings.CutPrefix(mirror, "file:"); local {
		source = "copy:" + path // dpkg in the new root could not see the packages where they are
	}
	cmd := w.outside(ctx, "mmdebstrap", "--mode=unshare", "--variant=required", "--include=apt,ca-certificates", "--format=directory",
		"--architectures="+cmp.Or(a.Get("arch"), HostArch()), "--keyring="+trusted, "--aptopt="+noSandbox+` "root"`,
		"--skip=check/qemu", "--skip=cleanup/apt/lists", "--", suite, w.root, fmt.Sprintf("deb [signed-by=%s] %s %s %s", trusted, source, suite, components))
	if err := w.execute(cmd, ""); err != nil {
		return a.Origin().Errorf("mmdebstrap failed: %w", err)
	}

	root, err := os.OpenRoot(w.root)
	if err != nil {
		return err
	}
	defer root.Close()
	kept := "etc/apt/trusted.gpg.d/" + name
	sources := fmt.Sprintf("Types: deb\nURIs: %s\nSuites: %s\nComponents: %s\nSigned-By: /%s\n", mirror, suite, components, kept)
	return errors.Join(
		root.WriteFile(kept, keys, 0o644),
		root.WriteFile("etc/apt/sources.list.d/bootstrap.sources", []byte(sources), 0o644),
		root.RemoveAll("etc/apt/sources.list"),
		root.RemoveAll("etc/apt/apt.conf.d/99mmdebstrap"),
		// mmdebstrap copies these two from the host.
		root.RemoveAll("etc/hostname"), root.WriteFile("etc/hostname", []byte("localhost\n"), 0o644),
		root.RemoveAll("etc/resolv.conf"), root.WriteFile("etc/resolv.conf", nil, 0o644),
	)
}

// install installs the packages of steps with the root's own apt.
func (w *worker) install(ctx context.Context, steps []plan.Step) error {
	var names []string
	err := w.enter(func(v *visit) error {
		v.mountRepository(true)
		for _, s := range steps {
			name := s.Line.Get("name")
			if path, _ := w.findDeb(name); path != "" {
				name = v.show(path)
			}
			names = append(names, name)
		}
		if v.err != nil {
			return v.err
		}
		apt := func(args ...string) error {
			cmd := w.inside(ctx, "/usr/bin/apt-get", slices.Concat([]string{"-y", "-o", noSandbox + "=root", "-o", "Dpkg::Use-Pty=0"}, args)...)
			cmd.Env = append(cmd.Env, "INITRD=No") // scripts make the initramfs, once all is installed
			return w.execute(cmd, "")
		}
		// An early script may have added a source, and a cached root has old lists.
		if !w.listed || w.localMirror() != "" {
			if err := apt("update", "--error-on=any"); err != nil {
				return err
			}
		}
		v.forgetMachineID()
		install := slices.Concat([]string{"install", "--no-install-recommends", "-o", "APT::Cmd::Pattern-Only=true", "--"}, names)
		if w.CacheDir == "" {
			return errors.Join(apt(install...), apt("clean"))
		}
		unlock, err := v.mountArchives()
		if err != nil {
			return err
		}
		defer unlock()
		return apt(install...)
	})
	if err == nil {
		return nil
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = errors.New("the root has no apt-get; it needs a bootstrap line, or a Debian root joined at stage=bootstrap")
	}
	culprit := &steps[0].Line
	for i, name := range names {
		if blames(err.Error(), name) {
			culprit = &steps[i].Line
		}
	}
	return culprit.Origin().Errorf("apt-get failed: %w", err)
}

// blames reports whether apt's last words are about one of its arguments.
func blames(output, argument string) bool {
	if isDeb(argument) {
		return strings.Contains(output, argument)
	}
	name, _, _ := strings.Cut(strings.Replace(argument, "/", "=", 1), "=")
	return slices.ContainsFunc([]string{"locate package " + name + "\n", "Package '" + name + "'", "for '" + name + "' was not found"},
		func(phrase string) bool { return strings.Contains(output+"\n", phrase) })
}

// findDeb returns the host's path of a package that is named by a path below
// /builder, or by a relative one that is a payload. Any other is in the root.
func (w *worker) findDeb(name string) (string, error) {
	below, inRepository := strings.CutPrefix(name, "/builder/")
	switch {
	case !isDeb(name):
	case inRepository && w.setting("builder.dir") != "":
		path := w.inRepository(filepath.Clean(below))
		_, err := os.Stat(path)
		return path, err
	case !filepath.IsAbs(name):
		if file, err := w.store.Find(name); err == nil {
			return filepath.Abs(file.HostPath())
		}
	}
	return "", nil
}

// forgetMachineID empties, after the visit, the id that systemd's package draws.
// Each machine then draws its own when it boots.
func (v *visit) forgetMachineID() {
	const name = "etc/machine-id"
	if id, _ := v.dir.ReadFile(name); len(id) > 0 {
		return
	}
	v.undo = append(v.undo, func() error {
		if id, _ := v.dir.ReadFile(name); len(id) == 0 {
			return nil
		}
		return errors.Join(v.dir.WriteFile(name, nil, 0o444), v.dir.RemoveAll("var/lib/dbus/machine-id"))
	})
}

// mountArchives has apt keep its downloads in the cache. Builds take turns with
// them, since apt would give up on finding its lock taken.
func (v *visit) mountArchives() (unlock func(), err error) {
	dir := filepath.Join(v.CacheDir, "packages-1")
	var lock *os.File
	err = os.MkdirAll(filepath.Join(dir, "partial"), 0o755)
	if err == nil {
		lock, err = os.OpenFile(filepath.Join(dir, "lock"), os.O_RDWR|os.O_CREATE, 0o644)
	}
	if err != nil {
		v.parent.warn("packages are not kept in the cache: " + err.Error())
		v.mount(archives, mountMemory)
		return func() {}, v.err
	}
	_ = unix.Flock(int(lock.Fd()), unix.LOCK_EX)
	v.mount(archives, func(at string) error { return bind(dir, at) })
	return func() { _ = lock.Close() }, v.err
}
