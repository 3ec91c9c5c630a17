package provision

import (
	"bufio"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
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

var errEmptyRoot = errors.New("the root is still empty here, since the stream has no bootstrap line; " +
	"name a package source with get_repo or features --mirror, or give the lines of your own root stage=bootstrap")

// check looks for errors in the steps and for missing tools on the host, so that a build fails
// before its first program starts and not minutes later.
func (r *Runner) check(t *tree.Tree, steps []plan.Step) error {
	// ReadDir finds nothing if KeepRoot is "" or does not exist yet, and both are fine.
	if entries, _ := os.ReadDir(r.KeepRoot); len(entries) > 0 {
		return fmt.Errorf("--keep-root needs a new or empty directory, and %s has files in it", r.KeepRoot)
	}
	var hostPrograms []string
	var bootstrap *lexer.Action
	rootHasFiles := t.Root.Len() > 0 // whether the root can have any files by the time of the current step
	for i := range steps {
		var err error
		a := &steps[i].Line
		switch a.Type {
		case "bootstrap":
			err = checkBootstrap(r.Store, a)
			if bootstrap != nil {
				err = fmt.Errorf("there is a bootstrap line at %s already", bootstrap.Origin())
			}
			bootstrap = a
			hostPrograms = []string{"mmdebstrap"}
		case "package":
			err = r.checkPackageLine(a.Get("name"), rootHasFiles)
		case "script":
			if _, err := FindScript(r.Store, a); err != nil {
				return err
			}
			if !rootHasFiles && steps[i].Turn.Name() != "post" { // A post script runs on the host.
				err = errEmptyRoot
			}
		case "file":
			err = checkPayload(r.Store, a)
		}
		if err != nil {
			return a.Origin().Wrap(err)
		}
		rootHasFiles = rootHasFiles || bootstrap != nil || a.Type == "file"
	}
	return sandbox.CheckHost(hostPrograms...)
}

// checkPackageLine checks the name in a package line. If the name is the path of a .deb in the Garden Linux
// repository, which scripts see as /builder, that file must exist.
func (r *Runner) checkPackageLine(name string, rootHasFiles bool) error {
	if err := CheckPackage(name); err != nil {
		return err
	}
	if !rootHasFiles {
		return errEmptyRoot
	}
	if strings.HasPrefix(name, "/builder/"+gardenlinux.BuildFolder+"/") {
		return nil // An early script may still write the file.
	}
	path, err := r.findDeb(name)
	if path != "" {
		r.Store.Protect(path) // No output may replace the .deb.
	}
	return err
}

// CheckPackage rejects a name that apt would take for an option, a pattern or a
// package to remove. It accepts NAME, NAME:ARCH, NAME/SUITE, the path of a .deb, and
// NAME=VERSION, where the version may have wildcards.
func CheckPackage(word string) error {
	const (
		nameChars    = alphanumeric + "+-._:/~"
		versionChars = nameChars + "*?[]"
		notAName     = "%q cannot be the name of a package"
	)
	name, version, _ := strings.Cut(word, "=")
	switch {
	case isDeb(word) && strings.Contains(word, "*"):
		return fmt.Errorf(notAName+": the path of a .deb takes no wildcard", lexer.Shorten(word))
	case isDeb(word):
		return nil
	case strings.HasSuffix(name, ".deb") && strings.ContainsAny(name, "_/"):
		const hint = ": the path of a .deb starts with /, as in /builder/features/NAME/tool.deb"
		return fmt.Errorf(notAName+hint, lexer.Shorten(word))
	case name == "",
		!strings.Contains(alphanumeric, name[:1]),
		strings.HasSuffix(word, "-"),        // Apt removes a package that is named with a final minus.
		strings.Trim(name, nameChars) != "", // Trim leaves something only if a character is not in the set.
		strings.Trim(version, versionChars) != "":
		return fmt.Errorf(notAName, lexer.Shorten(word))
	}
	return nil
}

// checkPayload checks that the payload of a file line exists, if it is a file of the host.
func checkPayload(store *payload.Store, a *lexer.Action) error {
	if a.Get("archive") != "" || a.Get("payload.command") != "" || a.Payload == lexer.NoPayload {
		return nil
	}
	_, err := store.Find(a.Payload)
	return err
}

// checkBootstrap checks the attributes of a bootstrap line, and that this machine can run
// programs of the line's architecture.
func checkBootstrap(store *payload.Store, a *lexer.Action) error {
	for _, name := range []string{"suite", "mirror"} {
		// These values go into a command line and an apt source, where "-" and "[" would start options.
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
		// The tree and the inode serve only to parse the timestamp.
		if err := tree.New(nil).Set(new(tree.Inode), "timestamp", stamp); err != nil {
			return err
		}
	}
	if arch := a.Get("arch"); arch != "" && !sandbox.CanRun(arch) {
		const format = "this %s machine has no binfmt entry that runs %s programs; " +
			"install the Debian packages qemu-user-static binfmt-support arch-test"
		return fmt.Errorf(format, sandbox.HostArch(), arch)
	}
	return nil
}

// CheckScript returns an error if the kernel would refuse to run a script. The error says
// more than the kernel's would.
func CheckScript(path string) error {
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	// Only the first line matters. The error is ignored, since that line need not end in a newline.
	first, _ := bufio.NewReader(io.LimitReader(f, 4096)).ReadString('\n')
	switch {
	case unix.Access(path, unix.X_OK) != nil:
		return fmt.Errorf("%s is not executable; run chmod +x on it", path)
	case hasByteOrderMark(first):
		return errByteOrderMark(path)
	case strings.HasPrefix(first, "#!") && strings.Contains(first, "\r"):
		return fmt.Errorf("the #! line of %s ends in CR; save it with Unix line endings", path)
	}
	return nil
}

// CheckSourced returns an error if bash would misread a file when it sources the file.
func CheckSourced(path string) error {
	text, err := os.ReadFile(path)
	switch {
	case err != nil:
		return err
	case hasByteOrderMark(string(text)):
		return errByteOrderMark(path)
	case strings.Contains(string(text), "\r"):
		return fmt.Errorf("%s has lines that end in CR; save it with Unix line endings", path)
	}
	return nil
}

// hasByteOrderMark reports whether text starts with the byte-order mark of UTF-8 or UTF-16.
func hasByteOrderMark(text string) bool {
	marks := []string{"\xef\xbb\xbf", "\xff\xfe", "\xfe\xff"}
	return slices.ContainsFunc(marks, func(mark string) bool { return strings.HasPrefix(text, mark) })
}

func errByteOrderMark(path string) error {
	return fmt.Errorf("%s starts with a byte-order mark; save it as plain UTF-8", path)
}
