package provision

import (
	"bytes"
	"os/exec"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
	"mogrify/testdata/sample"
)

func TestArmouredKeyring(t *testing.T) {
	const armour = "-----BEGIN PGP PUBLIC KEY BLOCK-----\n\nkey\n"
	fromWindows := "\ufeff" + strings.ReplaceAll(armour, "\n", "\r\n")
	for _, keyring := range []string{armour, "Our key\n\n" + armour, fromWindows} {
		if got := string(toASCIIArmour([]byte(keyring))); got != armour {
			t.Errorf("%q: got %q", keyring, got)
		}
	}
}

func TestGnuPGReadsTheArmour(t *testing.T) {
	need.Tools(t, "gpg")
	for _, size := range []int{1, 47, 48, 49, 1000} {
		keyring := append([]byte{0x99}, sample.Bytes(sample.Rand(size), size-1, 8)...)
		cmd := exec.CommandContext(t.Context(), "gpg", "--homedir", t.TempDir(), "--dearmor")
		cmd.Stdin = bytes.NewReader(toASCIIArmour(keyring))
		got, err := cmd.Output()
		if diff := cmp.Diff(keyring, got); err != nil || diff != "" {
			t.Errorf("%d bytes: %v\n%s", size, err, diff)
		}
	}
}

func TestParseURILine(t *testing.T) {
	for line, want := range map[string][2]string{
		"'http://mirror.example/a_1_all.deb' a_1%3a2_all.deb 7 SHA256:ab\n": {"a_1%3a2_all.deb", "ab"},
		"'copy:/my files/a.deb' a_1_all.deb 7 SHA256:ab":                    {"a_1_all.deb", "ab"},
		"'http://mirror.example/a.deb' a_1_all.deb 7 MD5Sum:ab":             {},
		"'http://mirror.example/a.deb' a_1_all.deb 7 ":                      {},
		"'http://mirror.example/a.deb' ../a.deb 7 SHA256:ab":                {},
		"Need to get 7 B of archives.":                                      {},
	} {
		if name, sum := parseURILine(line); [2]string{name, sum} != want {
			t.Errorf("%q: got %q and %q, want %q", line, name, sum, want)
		}
	}
}

func TestWorkerRefusesToRunOutside(t *testing.T) {
	err := Work(t.Context(), strings.NewReader("{}"))
	if err == nil || !strings.Contains(err.Error(), "only for mogrify itself") {
		t.Errorf("got %v", err)
	}
}
