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

	// aptUserOption names the user that apt downloads as. It is set to root, since apt's own
	// user cannot read the files of a user namespace's root.
	aptUserOption = "APT::Sandbox::User"
)

// installPackages installs packages with the root's own apt. Apt's archive directory is always a
// tmpfs, so that a build leaves the same root whether or not it has a cache of packages.
func (w *worker) installPackages(ctx context.Context, packages []program) error {
	var names []string // the argument of apt-get for each package
	err := w.Chroot(func(c *sandbox.ChrootSession) error {
		c.DenyServices()
		c.AddHostResolvConf()
		// Mount the repository as Garden Linux's builder does, including /builder/.build, because a .deb to
		// install may be in that directory.
		w.job.Repository.MountIn(c, true)
		c.Mount(archiveDir, sandbox.MountTmpfs)
		for _, p := range packages {
			name := p.Line.Get("name")
			if p.File != "" {
				name = w.job.Repository.MakeVisible(c, p.File)
			}
			names = append(names, name)
		}
		if c.Err() != nil {
			return c.Err()
		}
		// Update apt's package lists, since a script of the stage "early" may have added a source, and a cached
		// root has old lists. With an empty label, Run shows apt's output only if apt fails.
		if err := w.Run(w.apt(ctx, "update", "--error-on=any"), ""); err != nil {
			return err
		}
		clearMachineIDAfter(c)
		if w.job.Root.CacheDir != "" {
			if err := w.fillArchiveDir(ctx, names); err != nil {
				return err
			}
		}
		return w.Run(w.aptInstall(ctx, names), "")
	})
	if err == nil {
		return nil
	}
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok && pathErr.Path == aptGet {
		err = errors.New("the root has no apt-get; " +
			"it needs a bootstrap line, or a Debian root joined at stage=bootstrap")
	}
	// Report the error at the line of a package that apt complains about, or else at the first line.
	line := &packages[0].Line
	for i, name := range names {
		if errorMentions(err.Error(), name) {
			line = &packages[i].Line
		}
	}
	return line.Origin().Errorf("apt-get failed: %w", err)
}

// apt returns a command that runs apt-get in the root. Like mmdebstrap, the command fetches
// no translations.
func (w *worker) apt(ctx context.Context, args ...string) *exec.Cmd {
	options := []string{"-y", "-o", aptUserOption + "=root", "-o", "Dpkg::Use-Pty=0", "-o", "Acquire::Languages=none"}
	cmd := w.ChrootCommand(ctx, aptGet, slices.Concat(options, args)...)
	// A kernel's package must not make an initramfs. Scripts make it once all packages are installed.
	cmd.Env = append(cmd.Env, "INITRD=No")
	return cmd
}

// aptInstall returns a command that runs apt-get install with further options.
func (w *worker) aptInstall(ctx context.Context, names []string, options ...string) *exec.Cmd {
	// Pattern-Only keeps apt from taking an unknown name for a regular expression.
	install := []string{"install", "--no-install-recommends", "-o", "APT::Cmd::Pattern-Only=true"}
	return w.apt(ctx, slices.Concat(install, options, []string{"--"}, names)...)
}

// fillArchiveDir puts the named packages and their dependencies into apt's archive directory.
// A package comes from the cache if the cached file has the SHA-256 that apt's index states.
// The other packages are downloaded, and are added to the cache.
func (w *worker) fillArchiveDir(ctx context.Context, names []string) error {
	// Without an index, there is nothing to download.
	if indexes, _ := fs.Glob(os.DirFS(w.Root), "var/lib/apt/lists/*Packages*"); len(indexes) == 0 {
		return nil
	}
	var uris bytes.Buffer
	list := w.aptInstall(ctx, names, "--print-uris", "-qq", "-o", "Acquire::ForceHash=SHA256")
	list.Stdout = &uris
	if w.Run(list, "") != nil {
		return nil //nolint:nilerr // The installation will fail too, and says more about why.
	}
	cache := rootcache.OpenPackages(w.job.Root.CacheDir)
	dir := filepath.Join(w.Root, archiveDir)
	var missing []string
	for line := range strings.Lines(uris.String()) {
		name, sum := parseURILine(line)
		if name == "" {
			continue
		}
		if found := cache.Get(name, sum, dir); !found {
			missing = append(missing, filepath.Join(dir, name))
		}
	}
	if missing == nil {
		return nil
	}
	downloadErr := w.Run(w.aptInstall(ctx, names, "--download-only"), "")
	for _, path := range missing {
		// A file does not exist if its download has failed, or if apt reads it from a local mirror.
		if err := cache.Put(path); err != nil && !errors.Is(err, fs.ErrNotExist) {
			w.messages.send(message{Warning: "packages are not kept in the cache: " + err.Error()})
			break
		}
	}
	return downloadErr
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

// errorMentions reports whether the output of a failed apt-get complains about an argument.
func errorMentions(output, argument string) bool {
	if isDeb(argument) {
		return strings.Contains(output, argument)
	}
	// Take the name from NAME/SUITE or NAME=VERSION.
	name, _, _ := strings.Cut(strings.Replace(argument, "/", "=", 1), "=")
	phrases := []string{"locate package " + name + "\n", "Package '" + name + "'", "for '" + name + "' was not found"}
	return slices.ContainsFunc(phrases, func(phrase string) bool { return strings.Contains(output+"\n", phrase) })
}

// clearMachineIDAfter empties /etc/machine-id when the session ends, unless the root had an id
// before. The package systemd generates a random id when it is installed. With an empty file,
// each machine generates its own id when it boots.
func clearMachineIDAfter(c *sandbox.ChrootSession) {
	const name = "etc/machine-id"
	if id, _ := c.Dir.ReadFile(name); len(id) > 0 { // A file that cannot be read counts as empty.
		return
	}
	c.Defer(func() error {
		if id, _ := c.Dir.ReadFile(name); len(id) == 0 {
			return nil
		}
		return errors.Join(c.Dir.WriteFile(name, nil, 0o444), c.Dir.RemoveAll("var/lib/dbus/machine-id"))
	})
}
