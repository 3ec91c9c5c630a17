package provision

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/mogrify/internal/rootcache"
	"mogrify/mogrify/internal/sandbox"
)

const (
	aptGet     = "/usr/bin/apt-get"
	archiveDir = "var/cache/apt/archives"
	// This option is set to root, since apt's own user cannot read the files of a user namespace's root.
	aptUser = "APT::Sandbox::User"
)

// install installs packages with the root's own apt. It takes the same course
// with and without a cache, so that both leave the same root.
func (w *worker) install(ctx context.Context, packages []program) error {
	var names []string
	err := w.Chroot(func(c *sandbox.ChrootSession) error {
		c.DenyServices()
		c.LendResolver()
		w.job.Repository.MountIn(c, true)
		c.Mount(archiveDir, sandbox.MountTmpfs)
		for _, p := range packages {
			name := p.Line.Get("name")
			if p.File != "" {
				name = w.job.Repository.Show(c, p.File)
			}
			names = append(names, name)
		}
		if c.Err() != nil {
			return c.Err()
		}
		// An early script may have added a source, and a cached root has old lists.
		if err := w.Run(w.apt(ctx, "update", "--error-on=any"), ""); err != nil {
			return err
		}
		forgetMachineID(c)
		install := func(options ...string) *exec.Cmd {
			return w.apt(ctx, slices.Concat([]string{"install", "--no-install-recommends", "-o", "APT::Cmd::Pattern-Only=true"}, options, []string{"--"}, names)...)
		}
		if w.job.Root.CacheDir != "" {
			if err := w.download(install); err != nil {
				return err
			}
		}
		return w.Run(install(), "")
	})
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == aptGet {
		err = errors.New("the root has no apt-get; it needs a bootstrap line, or a Debian root joined at stage=bootstrap")
	}
	culprit := &packages[0].Line
	for i, name := range names {
		if blames(err.Error(), name) {
			culprit = &packages[i].Line
		}
	}
	return culprit.Origin().Errorf("apt-get failed: %w", err)
}

// apt returns a command that runs apt-get in the root. Like mmdebstrap, it fetches no translations.
func (w *worker) apt(ctx context.Context, args ...string) *exec.Cmd {
	options := []string{"-y", "-o", aptUser + "=root", "-o", "Dpkg::Use-Pty=0", "-o", "Acquire::Languages=none"}
	cmd := w.Inside(ctx, aptGet, slices.Concat(options, args)...)
	cmd.Env = append(cmd.Env, "INITRD=No") // scripts make the initramfs, once all is installed
	return cmd
}

// download puts the packages that install needs into apt's archive directory. One comes
// from the cache if it has the SHA-256 that the index states. The others are
// downloaded, and are added to the cache.
func (w *worker) download(install func(options ...string) *exec.Cmd) error {
	if indexes, _ := fs.Glob(os.DirFS(w.Root), "var/lib/apt/lists/*Packages*"); len(indexes) == 0 {
		return nil
	}
	var uris bytes.Buffer
	list := install("--print-uris", "-qq", "-o", "Acquire::ForceHash=SHA256")
	list.Stdout = &uris
	if w.Run(list, "") != nil {
		return nil //nolint:nilerr // the installation fails too, and says more about why
	}
	cache, dir := rootcache.OpenPackages(w.job.Root.CacheDir), filepath.Join(w.Root, archiveDir)
	var missing []string
	for line := range strings.Lines(uris.String()) {
		if name, sum := parseURILine(line); name != "" && !cache.Get(name, sum, dir) {
			missing = append(missing, filepath.Join(dir, name))
		}
	}
	if missing == nil {
		return nil
	}
	err := w.Run(install("--download-only"), "")
	for _, path := range missing {
		// One is not there if its download has failed, or if apt reads it where it lies.
		if err := cache.Put(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			w.runner.send(message{Warning: "packages are not kept in the cache: " + err.Error()})
			break
		}
	}
	return err
}

// parseURILine reads a line of apt-get --print-uris, which is 'URI' NAME SIZE SHA256:SUM.
// The name is "" for any other line.
func parseURILine(line string) (name, sum string) {
	fields := strings.Fields(line)
	if len(fields) < 4 || !strings.HasPrefix(line, "'") {
		return "", ""
	}
	name = fields[len(fields)-3]
	sum, ok := strings.CutPrefix(fields[len(fields)-1], "SHA256:")
	if !ok || name != filepath.Base(name) {
		return "", ""
	}
	return name, sum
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

// forgetMachineID empties, after the session, the id that systemd's package draws.
// Each machine then draws its own when it boots.
func forgetMachineID(c *sandbox.ChrootSession) {
	const name = "etc/machine-id"
	if id, _ := c.Dir.ReadFile(name); len(id) > 0 {
		return
	}
	c.Defer(func() error {
		if id, _ := c.Dir.ReadFile(name); len(id) == 0 {
			return nil
		}
		return errors.Join(c.Dir.WriteFile(name, nil, 0o444), c.Dir.RemoveAll("var/lib/dbus/machine-id"))
	})
}
