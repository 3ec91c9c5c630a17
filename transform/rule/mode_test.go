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
		{"755", true, 0o2700, 0o755}, // chmod(1) would keep the set-group-id bit.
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

// randomMode returns a valid octal or symbolic mode.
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
			operator := string("+-="[r.IntN(3)])
			operands := []string{some("rwxXst", 4), some("rwxXst", 2), some("ugo", 1)}
			clauses[i] += operator + operands[r.IntN(3)]
		}
	}
	return strings.Join(clauses, ",")
}

// chmodTargets returns a new file and its directory, whose modes a test can change.
func chmodTargets(t *testing.T) (file, dir string) {
	t.Helper()
	need.Tools(t, "chmod")
	dir = t.TempDir()
	file = filepath.Join(dir, "file")
	if err := os.WriteFile(file, nil, 0o600); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = os.Chmod(dir, 0o700) })
	return file, dir
}

func TestModeAgainstChmod(t *testing.T) {
	file, dir := chmodTargets(t)
	r := rand.New(rand.NewPCG(1, 2))
	defer syscall.Umask(syscall.Umask(0))
	for i := range 400 {
		text := randomMode(r)
		before := uint16(r.IntN(0o10000))
		path := file
		compared := uint16(0o7777)
		if i >= 300 {
			path = dir
			compared = 0o1777 // chmod(1) keeps the set-id bits of a directory unless they are named.
		}
		var st syscall.Stat_t
		setErr := syscall.Chmod(path, uint32(before))
		runErr := exec.Command("chmod", "--", text, path).Run()
		if err := errors.Join(setErr, runErr, syscall.Stat(path, &st)); err != nil {
			t.Fatal(text, err)
		}
		mode, err := ParseMode(text)
		got := mode.Apply(before, path == dir) & compared
		want := uint16(st.Mode&0o7777) & compared
		if got != want || err != nil {
			t.Errorf("%s on %s of mode %o: got %o and %v, want %o", text, path, before, got, err, want)
		}
	}
}

func TestModeAgainstGNUChmod(t *testing.T) {
	file, dir := chmodTargets(t)
	r := rand.New(rand.NewPCG(3, 4))
	defer syscall.Umask(syscall.Umask(0o022))
	for i := range 400 {
		text := randomMode(r)
		before := uint16(r.IntN(0o10000))
		path := file
		if i%10 == 0 {
			text = fmt.Sprintf("%0*o", 3+r.IntN(3), r.IntN(0o1000))
		}
		if i >= 100 {
			path = dir
		}
		var st syscall.Stat_t
		err := syscall.Chmod(path, uint32(before))
		_ = exec.Command("chmod", "--", text, path).Run() // chmod fails if the umask had an effect.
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
