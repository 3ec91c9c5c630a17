package main

import (
	"errors"
	"flag"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"

	"mogrify/testdata/need"
)

var update = flag.Bool("update", false, "rewrite the golden files")

// TestMain puts the test binary on PATH under the program's names.
func TestMain(m *testing.M) {
	programs := map[string]func(){}
	for _, name := range []string{"mogrify", "osmogrify", "pkgmogrify", "makedisk", "uuid_hash"} {
		programs[name] = main
	}
	testscript.Main(m, programs)
}

func testdata(t *testing.T) string {
	t.Helper()
	dir, err := filepath.Abs("../../testdata")
	if err != nil {
		t.Fatal(err)
	}
	return dir
}

// TestScripts runs testdata/COMMAND/TOPIC.txtar.
func TestScripts(t *testing.T) {
	dirs, err := os.ReadDir(testdata(t))
	if err != nil {
		t.Fatal(err)
	}
	for _, dir := range dirs {
		scripts, _ := filepath.Glob(filepath.Join(testdata(t), dir.Name(), "*.txtar"))
		if len(scripts) == 0 {
			continue
		}
		t.Run(dir.Name(), func(t *testing.T) {
			t.Parallel()
			testscript.Run(t, testscript.Params{
				Files:               scripts,
				UpdateScripts:       *update,
				RequireExplicitExec: true,
				Cmds: map[string]func(*testscript.TestScript, bool, []string){
					"need":   needCmd,
					"status": statusCmd,
				},
				Setup: func(env *testscript.Env) error {
					env.Setenv("TESTDATA", testdata(t))
					env.Setenv("LC_ALL", "C")
					env.Setenv("TZ", "UTC")
					env.Vars = append(env.Vars, goCaches()...)
					env.Setenv("GORACE", "atexit_sleep_ms=0")
					env.Values[scriptT{}] = env.T()
					return nil
				},
			})
		})
	}
}

// goCaches returns the variables that let a script run go build, although it has no home directory.
var goCaches = sync.OnceValue(func() (settings []string) {
	for _, name := range []string{"GOCACHE", "GOMODCACHE"} {
		value, _ := exec.Command("go", "env", name).Output()
		settings = append(settings, name+"="+strings.TrimSpace(string(value)))
	}
	return settings
})

// scriptT is the key under which a script's environment keeps the script's test.
type scriptT struct{}

// needCmd implements "need TOOL..." and "need root", which skip a script that cannot run here.
func needCmd(ts *testscript.TestScript, _ bool, args []string) {
	missing := need.Missing(args...)
	t, _ := ts.Value(scriptT{}).(testscript.T)
	switch {
	case missing == "":
	case need.Required():
		ts.Fatalf("needs %s", missing)
	default:
		t.Skip("needs " + missing)
	}
}

// statusCmd implements "status N PROGRAM ARG...", which runs a program that must exit with N.
func statusCmd(ts *testscript.TestScript, _ bool, args []string) {
	if len(args) < 2 {
		ts.Fatalf("usage: status N PROGRAM ARG...")
	}
	got := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		got = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(got) != args[0] {
		ts.Fatalf("%s: exit status %d, want %s", strings.Join(args[1:], " "), got, args[0])
	}
}
