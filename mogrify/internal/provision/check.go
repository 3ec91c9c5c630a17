package provision

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/lexer"
	"mogrify/mogrify/internal/payload"
	"mogrify/mogrify/internal/plan"
	"mogrify/transform/tree"
)

var errNoRoot = errors.New("the root is empty, since the stream has no bootstrap line; name a package source with get_repo or --mirror")

// Check finds what would stop a build, before it starts.
func Check(store *payload.Store, steps []plan.Step) error {
	var programs []string
	var bootstrap *lexer.Action
	filled := false // the root may have programs by now
	for i := range steps {
		var err error
		switch a := &steps[i].Line; a.Type {
		case "bootstrap":
			if err = checkBootstrap(store, a); bootstrap != nil {
				err = fmt.Errorf("there is a bootstrap line at %s already", bootstrap.Origin())
			}
			bootstrap, programs = a, []string{"mmdebstrap"}
		case "package":
			if err = CheckPackage(a.Get("name")); err == nil && !filled {
				err = errNoRoot
			}
		case "script":
			if _, err := FindScript(store, a); err != nil {
				return err
			}
			if !filled && steps[i].Turn.Name() != "post" {
				err = errNoRoot
			}
		case "file":
			err = checkPayload(store, a)
		}
		if err != nil {
			return steps[i].Line.Origin().Wrap(err)
		}
		filled = filled || bootstrap != nil || steps[i].Line.Type == "file"
	}
	return CheckHost(programs...)
}

// CheckPackage rejects a name that apt would take for an option, a pattern, a
// file or a package to remove. NAME:ARCH, NAME=VERSION and NAME/SUITE pass.
func CheckPackage(name string) error {
	const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
	if name == "" || !strings.Contains(alphanumeric, name[:1]) || strings.Trim(name, alphanumeric+"+-._:=/~") != "" || strings.HasSuffix(name, "-") {
		return fmt.Errorf("%q cannot be the name of a package", lexer.Shorten(name))
	}
	return nil
}

func checkPayload(store *payload.Store, a *lexer.Action) error {
	if a.Get("archive") != "" || a.Get("payload.command") != "" || a.Payload == lexer.NoPayload {
		return nil
	}
	content, err := store.Find(a.Payload)
	if err == nil {
		store.Note(content.HostPath())
	}
	return err
}

func checkBootstrap(store *payload.Store, a *lexer.Action) error {
	for _, name := range []string{"suite", "mirror"} {
		if value := a.Get(name); value == "" || value[0] == '-' || strings.ContainsAny(value, " \t\n[") {
			return fmt.Errorf("%s=%s: it must be one word", name, lexer.Quote(value))
		}
	}
	if keyring := a.Get("keyring"); keyring != "" {
		if _, err := store.Find(keyring); err != nil {
			return fmt.Errorf("keyring: %w", err)
		}
	}
	if stamp := a.Get("timestamp"); stamp != "" {
		if err := tree.New(nil).Set(new(tree.Inode), "timestamp", stamp); err != nil {
			return err
		}
	}
	if arch := a.Get("arch"); arch != "" && !canRun(arch) {
		return fmt.Errorf("this %s machine has no binfmt entry that runs %s programs; install the Debian packages qemu-user-static binfmt-support arch-test", HostArch(), arch)
	}
	return nil
}

// FindScript returns the absolute path of the script of a line, if it can run.
func FindScript(store *payload.Store, a *lexer.Action) (string, error) {
	content, err := store.Find(a.Payload)
	if err == nil {
		store.Note(content.HostPath())
		err = CheckScript(content.HostPath())
	}
	if err != nil {
		return "", a.Origin().Wrap(err)
	}
	return filepath.Abs(content.HostPath())
}

// CheckScript reports why the kernel would refuse to run a script, in better
// words than it would.
func CheckScript(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	first, _ := bufio.NewReader(io.LimitReader(f, 4096)).ReadString('\n')
	switch {
	case unix.Access(path, unix.X_OK) != nil:
		return fmt.Errorf("%s is not executable; run chmod +x on it", path)
	case strings.HasPrefix(first, "\xef\xbb\xbf"), strings.HasPrefix(first, "\xff\xfe"), strings.HasPrefix(first, "\xfe\xff"):
		return fmt.Errorf("%s starts with a byte-order mark; save it as plain UTF-8", path)
	case strings.HasPrefix(first, "#!") && strings.Contains(first, "\r"):
		return fmt.Errorf("the #! line of %s ends in CR; save it with Unix line endings", path)
	}
	return nil
}
