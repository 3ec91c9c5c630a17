package provision

import (
	"bytes"
	"cmp"
	"context"
	"encoding/base64"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/sandbox"
)

const (
	defaultKeyring = "/usr/share/keyrings/debian-archive-keyring.gpg"
	// The builder always uses this name, and the sources of features refer to it.
	keyringInRoot = "etc/apt/trusted.gpg.d/keyring.asc"
)

// bootstrap makes the same base as the Garden Linux builder does.
func (w *worker) bootstrap(ctx context.Context, p *program) error {
	a := &p.Line
	keys, err := os.ReadFile(p.File)
	if err != nil {
		return a.Origin().Errorf("keyring: %w", err)
	}
	keys = armoured(keys)
	// With signed-by, this keyring counts and none of the host's does.
	trusted := filepath.Join(w.Scratch, filepath.Base(keyringInRoot))
	if err := os.WriteFile(trusted, keys, 0o644); err != nil {
		return err
	}
	suite, mirror, components := a.Get("suite"), a.Get("mirror"), cmp.Or(a.Get("components"), "main")
	source := mirror
	if path, local := strings.CutPrefix(mirror, "file:"); local {
		source = "copy:" + path // dpkg in the new root could not see the packages where they are
	}
	cmd := w.Outside(ctx, "mmdebstrap", "--mode=unshare", "--variant=required", "--include=apt,ca-certificates", "--format=directory",
		"--architectures="+cmp.Or(a.Get("arch"), sandbox.HostArch()), "--keyring="+trusted, "--aptopt="+aptUser+` "root"`,
		"--skip=check/qemu", "--skip=cleanup/apt/lists", "--", suite, w.Root,
		fmt.Sprintf("deb [signed-by=%s] %s %s %s", trusted, source, suite, components))
	if err := w.Run(cmd, ""); err != nil {
		return a.Origin().Errorf("mmdebstrap failed: %w", err)
	}

	root, err := os.OpenRoot(w.Root)
	if err != nil {
		return err
	}
	defer root.Close()
	sources := fmt.Sprintf("Types: deb\nURIs: %s\nSuites: %s\nComponents: %s\nSigned-By: /%s\n", mirror, suite, components, keyringInRoot)
	return errors.Join(
		root.WriteFile(keyringInRoot, keys, 0o644),
		root.WriteFile("etc/apt/sources.list.d/bootstrap.sources", []byte(sources), 0o644),
		root.RemoveAll("etc/apt/sources.list"),
		root.RemoveAll("etc/apt/apt.conf.d/99mmdebstrap"),
		// mmdebstrap copies these two from the host.
		root.RemoveAll("etc/hostname"), root.WriteFile("etc/hostname", []byte("localhost\n"), 0o644),
		root.RemoveAll(sandbox.ResolvConf), root.WriteFile(sandbox.ResolvConf, nil, 0o644),
	)
}

// armoured returns a keyring in OpenPGP's ASCII armour (RFC 4880, section 6). One that
// is armoured already loses the text before that, which not every apt takes.
func armoured(keyring []byte) []byte {
	const begin, end = "-----BEGIN PGP PUBLIC KEY BLOCK-----", "-----END PGP PUBLIC KEY BLOCK-----"
	text, _ := lexer.ReadText("", bytes.NewReader(keyring))
	if start := strings.Index("\n"+text, "\n"+begin); start >= 0 {
		return []byte(text[start:])
	}
	armour := []byte(begin + "\n\n")
	for line := range slices.Chunk(keyring, 48) {
		armour = append(base64.StdEncoding.AppendEncode(armour, line), '\n')
	}
	sum := crc24(keyring)
	armour = base64.StdEncoding.AppendEncode(append(armour, '='), []byte{byte(sum >> 16), byte(sum >> 8), byte(sum)})
	return append(armour, "\n"+end+"\n"...)
}

// crc24 is the checksum of the armour.
func crc24(data []byte) uint32 {
	const initial, polynomial = 0xb704ce, 0x1864cfb
	sum := uint32(initial)
	for _, b := range data {
		sum ^= uint32(b) << 16
		for range 8 {
			sum <<= 1
			if sum >= 1<<24 {
				sum ^= polynomial
			}
		}
	}
	return sum
}
