package provision

import (
	"cmp"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/payload"
	"mogrify/transform/hostpath"
)

// findFile returns the host's path of the keyring, .deb or script that a line names. It
// returns "" if the line names no file of the host.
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

// findPayload looks up a file in the same directories as the payload of a file line, and records the
// file as an input of the image. It returns the absolute path.
func findPayload(store *payload.Store, name string) (string, error) {
	content, err := store.Find(name)
	if err != nil {
		return "", err
	}
	store.Protect(content.HostPath())
	return hostpath.Abs(content.HostPath())
}

// findDeb returns the host's path of a .deb that a package line names. The name must be a path
// below /builder, or a relative path that is found like a payload. For any other name, the
// result is "", and apt looks for the package itself.
func (r *Runner) findDeb(name string) (string, error) {
	if !isDeb(name) {
		return "", nil
	}
	repository := r.repository()
	if below, ok := strings.CutPrefix(name, "/builder/"); ok && repository.Dir != "" {
		path := repository.HostPath(filepath.Clean(below))
		_, err := os.Stat(path)
		return path, err
	}
	if !filepath.IsAbs(name) {
		if path, err := findPayload(r.Store, name); err == nil {
			return path, nil
		}
	}
	return "", nil
}

// isDeb reports whether apt takes a name for the path of a .deb file.
func isDeb(name string) bool {
	isPath := strings.HasPrefix(name, "/") || strings.HasPrefix(name, "./") || strings.HasPrefix(name, "../")
	return isPath && strings.HasSuffix(name, ".deb")
}

// FindScript returns the absolute path of a line's script. It returns an error if the script
// is missing or could not run.
func FindScript(store *payload.Store, a *lexer.Action) (string, error) {
	// The attribute surroundings= names the environment that the script expects. The only such
	// environment is that of the Garden Linux builder.
	if value := a.Get("surroundings"); value != "" && !gardenlinux.ExpectsBuilder(a) {
		return "", a.Origin().Errorf("surroundings=%s: the only value is builder", lexer.Quote(value))
	}
	content, err := store.Find(a.Payload)
	if err == nil {
		store.Protect(content.HostPath())
		err = CheckScript(content.HostPath())
	}
	if err != nil {
		return "", a.Origin().Wrap(err)
	}
	return hostpath.Abs(content.HostPath())
}
