package provision

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"golang.org/x/sys/unix"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/payload"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/transform/tree"
)

const alphanumeric = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"

var errNoRoot = errors.New("the root is still empty here, since the stream has no bootstrap line; name a package source with get_repo or features --mirror, or give the lines of your own root stage=bootstrap")

// check finds what would stop these steps, before the first starts.
func (r *Runner) check(t *tree.Tree, steps []plan.Step) error {
	if entries, _ := os.ReadDir(r.KeepRoot); len(entries) > 0 {
		return fmt.Errorf("--keep-root needs a new or empty directory, and %s has files in it", r.KeepRoot)
	}
	var programs []string
	var bootstrap *lexer.Action
	filled := t.Root.Len() > 0 // the root may have programs by now
	for i := range steps {
		var err error
		a := &steps[i].Line
		switch a.Type {
		case "bootstrap":
			err = checkBootstrap(r.Store, a)
			if bootstrap != nil {
				err = fmt.Errorf("there is a bootstrap line at %s already", bootstrap.Origin())
			}
			bootstrap, programs = a, []string{"mmdebstrap"}
		case "package":
			err = r.checkPackage(a.Get("name"), filled)
		case "script":
			if _, err := FindScript(r.Store, a); err != nil {
				return err
			}
			if !filled && steps[i].Turn.Name() != "post" {
				err = errNoRoot
			}
		case "file":
			err = checkPayload(r.Store, a)
		}
		if err != nil {
			return a.Origin().Wrap(err)
		}
		filled = filled || bootstrap != nil || a.Type == "file"
	}
	return sandbox.CheckHost(programs...)
}

func (r *Runner) checkPackage(name string, filled bool) error {
	if err := CheckPackage(name); err != nil {
		return err
	}
	if !filled {
		return errNoRoot
	}
	if strings.HasPrefix(name, "/builder/"+gardenlinux.BuildFolder+"/") { // an early script may yet write it
		return nil
	}
	path, err := r.findDeb(name)
	if path != "" {
		r.Store.Note(path)
	}
	return err
}

// findFile returns the host's path of the file that a provisioning line names, or "".
func (r *Runner) findFile(a *lexer.Action) (path string, err error) {
	switch a.Type {
	case "bootstrap":
		path, err = findPayload(r.Store, cmp.Or(a.Get("keyring"), defaultKeyring))
		if err != nil {
			err = fmt.Errorf("keyring: %w", err)
		}
	case "package":
		path, err = r.findDeb(a.Get("name"))
	default:
		return FindScript(r.Store, a)
	}
	return path, a.Origin().Wrap(err)
}

// findPayload returns the absolute path of a file that is looked for as a payload is.
func findPayload(store *payload.Store, name string) (string, error) {
	content, err := store.Find(name)
	if err != nil {
		return "", err
	}
	store.Note(content.HostPath())
	return filepath.Abs(content.HostPath())
}

// findDeb returns the host's path of a package that is named by a path below
// /builder, or by a relative one that is a payload. Any other is in the root.
func (r *Runner) findDeb(name string) (string, error) {
	below, inRepository := strings.CutPrefix(name, "/builder/")
	switch repository := r.repository(); {
	case !isDeb(name):
	case inRepository && repository.Dir != "":
		path := repository.HostPath(filepath.Clean(below))
		_, err := os.Stat(path)
		return path, err
	case !filepath.IsAbs(name):
		if path, err := findPayload(r.Store, name); err == nil {
			return path, nil
		}
	}
	return "", nil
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
	_, err := store.Find(a.Payload)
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
	if arch := a.Get("arch"); arch != "" && !sandbox.CanRun(arch) {
		return fmt.Errorf("this %s machine has no binfmt entry that runs %s programs; install the Debian packages qemu-user-static binfmt-support arch-test", sandbox.HostArch(), arch)
	}
	return nil
}

// FindScript returns the absolute path of the script of a line, if it can run.
func FindScript(store *payload.Store, a *lexer.Action) (string, error) {
	if value := a.Get("surroundings"); value != "" && !gardenlinux.ExpectsBuilder(a) {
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
