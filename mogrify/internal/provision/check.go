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

const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

var errNoRoot = errors.New("the root is empty, since the stream has no bootstrap line; name a package source with get_repo or --mirror")

// Check finds what would stop a job with these steps, before it starts.
func Check(job *Job, store *payload.Store, steps []plan.Step) error {
	w := &worker{Job: *job, store: store}
	if err := w.parse(); err != nil {
		return err
	}
	var programs []string
	var bootstrap *lexer.Action
	filled := false // the root may have programs by now
	for i := range steps {
		var err error
		a := &steps[i].Line
		switch a.Type {
		case "bootstrap":
			err = checkBootstrap(store, a)
			if bootstrap != nil {
				err = fmt.Errorf("there is a bootstrap line at %s already", bootstrap.Origin())
			}
			bootstrap, programs = a, []string{"mmdebstrap"}
		case "package":
			err = w.checkPackage(a.Get("name"), filled)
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
			return a.Origin().Wrap(err)
		}
		filled = filled || bootstrap != nil || a.Type == "file"
	}
	return CheckHost(programs...)
}

func (w *worker) checkPackage(name string, filled bool) error {
	if err := CheckPackage(name); err != nil {
		return err
	}
	if !filled {
		return errNoRoot
	}
	if strings.HasPrefix(name, "/builder/"+buildFolder+"/") { // an early script may yet write it
		return nil
	}
	path, err := w.findDeb(name)
	if path != "" {
		w.store.Note(path)
	}
	return err
}

// isDeb reports whether apt takes a name for the path of a package's file.
func isDeb(name string) bool {
	isPath := strings.HasPrefix(name, "/") || strings.HasPrefix(name, "./") || strings.HasPrefix(name, "../")
	return isPath && strings.HasSuffix(name, ".deb")
}

// CheckPackage rejects a name that apt would take for an option, a pattern or a
// package to remove. NAME:ARCH, NAME/SUITE, the path of a .deb, and NAME=VERSION
// with wildcards in the version pass.
func CheckPackage(word string) error {
	const plain = alphanumeric + "+-._:/~"
	name, version, _ := strings.Cut(word, "=")
	switch {
	case isDeb(word) && strings.Contains(word, "*"):
		return fmt.Errorf("%q cannot be the name of a package: the path of a .deb takes no wildcard", lexer.Shorten(word))
	case isDeb(word):
		return nil
	case strings.HasSuffix(name, ".deb") && strings.ContainsAny(name, "_/"):
		return fmt.Errorf("%q cannot be the name of a package: the path of a .deb starts with /, as in /builder/features/NAME/tool.deb", lexer.Shorten(word))
	case name == "" || !strings.Contains(alphanumeric, name[:1]) || strings.HasSuffix(word, "-"),
		strings.Trim(name, plain) != "" || strings.Trim(version, plain+"*?[]") != "":
		return fmt.Errorf("%q cannot be the name of a package", lexer.Shorten(word))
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
	if value := a.Get("surroundings"); value != "" && !forBuilder(a) {
		return "", a.Origin().Errorf("surroundings=%s: the only value is builder", lexer.Quote(value))
	}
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
	case hasByteOrderMark(first):
		return fmt.Errorf("%s starts with a byte-order mark; save it as plain UTF-8", path)
	case strings.HasPrefix(first, "#!") && strings.Contains(first, "\r"):
		return fmt.Errorf("the #! line of %s ends in CR; save it with Unix line endings", path)
	}
	return nil
}

// CheckSourced reports why bash would misread a file that it is to source.
func CheckSourced(path string) error {
	text, err := os.ReadFile(path)
	switch {
	case err != nil:
		return err
	case hasByteOrderMark(string(text)):
		return fmt.Errorf("%s starts with a byte-order mark; save it as plain UTF-8", path)
	case strings.Contains(string(text), "\r"):
		return fmt.Errorf("%s has lines that end in CR; save it with Unix line endings", path)
	}
	return nil
}

func hasByteOrderMark(text string) bool {
	return strings.HasPrefix(text, "\xef\xbb\xbf") || strings.HasPrefix(text, "\xff\xfe") || strings.HasPrefix(text, "\xfe\xff")
}
