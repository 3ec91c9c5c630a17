package rule

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"mogrify/testdata/need"
)

func TestMode(t *testing.T) {
	for _, c := range []struct {
		mode         string
		dir          bool
		before, want uint16
	}{
		{"644", false, 0o4755, 0o644},
		{"01777", true, 0, 0o1777},
		{"755", true, 0o2700, 0o755}, // where chmod(1) would keep the set-group-id bit
		{"u=rw,go=r", false, 0o4777, 0o644},
		{"ug=o", false, 0o705, 0o555},
		{"a+X", false, 0o644, 0o644},
		{"a+X", false, 0o744, 0o755},
		{"a+X", true, 0o600, 0o711},
		{"+w", false, 0o444, 0o666},
		{"o=", false, 0o1777, 0o770},
		{"u+s-w,+t", false, 0o755, 0o5555},
		{"-6000", false, 0o6755, 0o755},
	} {
		mode, err := ParseMode(c.mode)
		if got := mode.Apply(c.before, c.dir); got != c.want || err != nil {
			t.Errorf("%s on %o: got %o and %v, want %o", c.mode, c.before, got, err, c.want)
		}
	}
	for _, bad := range []string{"", "8", "17777", "u", "u+z", "u+r,", "u=gw", "u+7", "+17777", "644,u+x", "0x1"} {
		if _, err := ParseMode(bad); err == nil || !strings.Contains(err.Error(), `"`+bad+`"`) {
			t.Errorf("%q: got %v, want an error that names it", bad, err)
		}
	}
}

func randomMode(r *rand.Rand) string {
	some := func(letters string, most int) (picked string) {
		for range r.IntN(most + 1) {
			picked += string(letters[r.IntN(len(letters))])
		}
		return picked
	}
	if r.IntN(8) == 0 {
		return fmt.Sprintf("%s%o", some("+-=", 1), r.IntN(0o10000))
	}
	clauses := make([]string, 1+r.IntN(3))
	for i := range clauses {
		clauses[i] = some("ugoa", 2)
		for range 1 + r.IntN(2) {
			clauses[i] += string("+-="[r.IntN(3)]) + []string{some("rwxXst", 4), some("rwxXst", 2), some("ugo", 1)}[r.IntN(3)]
		}
	}
	return strings.Join(clauses, ",")
}

func TestModeAgainstChmod(t *testing.T) {
	need.Tools(t, "chmod")
	r, dir := rand.New(rand.NewPCG(1, 2)), t.TempDir()
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	defer syscall.Umask(syscall.Umask(0))
	defer func() { _ = os.Chmod(dir, 0o700) }()
	for i := range 400 {
		text, before, path, compared := randomMode(r), uint16(r.IntN(0o10000)), file, uint16(0o7777)
		if i >= 300 { // chmod(1) keeps the set-id bits of a directory unless they are named
			path, compared = dir, 0o1777
		}
		var st syscall.Stat_t
		if err := errors.Join(syscall.Chmod(path, uint32(before)), exec.Command("chmod", "--", text, path).Run(), syscall.Stat(path, &st)); err != nil {
			t.Fatal(text, err)
		}
		mode, err := ParseMode(text)
		if got, want := mode.Apply(before, path == dir)&compared, uint16(st.Mode&0o7777)&compared; got != want || err != nil {
			t.Errorf("%s on %s of mode %o: got %o and %v, want %o", text, path, before, got, err, want)
		}
	}
}

func TestModeAgainstGNUChmod(t *testing.T) {
	need.Tools(t, "chmod")
	r, dir := rand.New(rand.NewPCG(3, 4)), t.TempDir()
	file := filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	defer syscall.Umask(syscall.Umask(0o022))
	defer func() { _ = os.Chmod(dir, 0o700) }()
	for i := range 400 {
		text, before, path := randomMode(r), uint16(r.IntN(0o10000)), file
		if i%10 == 0 {
			text = fmt.Sprintf("%0*o", 3+r.IntN(3), r.IntN(0o1000))
		}
		if i >= 100 {
			path = dir
		}
		var st syscall.Stat_t
		err := syscall.Chmod(path, uint32(before))
		_ = exec.Command("chmod", "--", text, path).Run() // which complains if the umask has had an effect
		if err := errors.Join(err, syscall.Stat(path, &st)); err != nil {
			t.Fatal(text, err)
		}
		mode, err := ParseMode(text)
		if got, want := mode.applyAsGNU(before, path == dir), uint16(st.Mode&0o7777); got != want || err != nil {
			t.Errorf("%s on %s of mode %o: got %o and %v, want %o", text, path, before, got, err, want)
		}
	}
}

func FuzzMode(f *testing.F) {
	for _, seed := range []string{"0644", "u=rw,go-w+X", "=g", "-6000", "a+t,"} {
		f.Add(seed, uint16(0o4755))
	}
	f.Fuzz(func(t *testing.T, text string, before uint16) {
		if mode, err := ParseMode(text); err == nil && mode.Apply(before&0o7777, true) > 0o7777 {
			t.Errorf("%q sets bits that are no permissions", text)
		}
	})
}
