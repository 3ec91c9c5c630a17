package provision

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mogrify/mogrify/internal/sandbox"
)

const (
	defaultKeyring = "/usr/share/keyrings/debian-archive-keyring.gpg"

	// keyringInRoot is where the root gets the keyring. The Garden Linux builder always uses
	// this path, and the apt sources of features refer to it.
	keyringInRoot = "etc/apt/trusted.gpg.d/keyring.asc"
)

// bootstrap runs mmdebstrap for a bootstrap line. It makes the same base system as the
// Garden Linux builder does.
func (w *worker) bootstrap(ctx context.Context, p *program) error {
	a := &p.Line
	keys, err := os.ReadFile(p.File)
	if err != nil {
		return a.Origin().Errorf("keyring: %w", err)
	}
	keys = toASCIIArmour(keys)
	keyring := filepath.Join(w.Scratch, filepath.Base(keyringInRoot))
	if err := os.WriteFile(keyring, keys, 0o644); err != nil {
		return err
	}

	suite := a.Get("suite")
	mirror := a.Get("mirror")
	components := cmp.Or(a.Get("components"), "main")
	uri := mirror
	if path, isLocal := strings.CutPrefix(mirror, "file:"); isLocal {
		// With file:, apt would leave the packages where dpkg in the new root cannot see them.
		uri = "copy:" + path
	}
	// With signed-by, apt trusts only this keyring, and none of the host's.
	source := fmt.Sprintf("deb [signed-by=%s] %s %s %s", keyring, uri, suite, components)
	cmd := w.HostCommand(ctx, "mmdebstrap",
		"--mode=unshare", "--variant=required", "--include=apt,ca-certificates", "--format=directory",
		"--architectures="+cmp.Or(a.Get("arch"), sandbox.HostArch()),
		"--keyring="+keyring,
		"--aptopt="+aptUserOption+` "root"`,
		"--skip=check/qemu",        // Do not test whether the host can run programs of that architecture.
		"--skip=cleanup/apt/lists", // Keep apt's indexes, which package lines need.
		"--", suite, w.Root, source)
	if err := w.Run(cmd, ""); err != nil { // With an empty label, the output is shown only on failure.
		return a.Origin().Errorf("mmdebstrap failed: %w", err)
	}

	const sourcesFormat = "Types: deb\nURIs: %s\nSuites: %s\nComponents: %s\nSigned-By: /%s\n"
	return w.replaceHostSettings(keys, fmt.Sprintf(sourcesFormat, mirror, suite, components, keyringInRoot))
}

// replaceHostSettings replaces the files in which mmdebstrap has left details of the host and
// of this build. The root gets the keys and the text of the apt sources in their place.
func (w *worker) replaceHostSettings(keys []byte, sources string) error {
	root, err := os.OpenRoot(w.Root)
	if err != nil {
		return err
	}
	defer root.Close()
	return errors.Join(
		root.WriteFile(keyringInRoot, keys, 0o644),
		root.WriteFile("etc/apt/sources.list.d/bootstrap.sources", []byte(sources), 0o644),
		root.RemoveAll("etc/apt/sources.list"),
		root.RemoveAll("etc/apt/apt.conf.d/99mmdebstrap"),
		// mmdebstrap copies these two files from the host.
		root.RemoveAll("etc/hostname"),
		root.WriteFile("etc/hostname", []byte("localhost\n"), 0o644),
		root.RemoveAll(sandbox.ResolvConf),
		root.WriteFile(sandbox.ResolvConf, nil, 0o644),
	)
}
