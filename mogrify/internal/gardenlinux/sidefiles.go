package gardenlinux

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"mogrify/mogrify/internal/sandbox"
	"mogrify/transform/tempfile"
)

// Side files are the files that scripts write to /builder/.build besides their output.

// MaxCopiedSideFile is the size up to which a script gets a copy of a side file. A larger
// file is most likely an artifact of an earlier run, and the script gets a symbolic link to it.
const MaxCopiedSideFile = 4 << 20

// openBuildDir returns the directory to mount as .build, and a function to call when the script
// has ended. If the repository has no .build yet, the directory is temporary, and finish
// creates the real .build only if the script has written something.
func (r Repository) openBuildDir(s *sandbox.Sandbox) (dir string, finish func() error, err error) {
	dir = r.HostPath(BuildFolder)
	if _, err := os.Stat(dir); err == nil {
		return dir, func() error { return nil }, nil
	}
	dir, err = os.MkdirTemp(s.Scratch, "build")
	return dir, func() error { return r.keepSideFiles(s, dir) }, err
}

// copySideFiles copies the entries of the real .build into dir, apart from those whose names
// are keys of the map artifacts. It returns the [fingerprint] of each copy, by its name.
//
// Links would be cheaper than copies, but a script's tar or cp -a would pack the link and not
// the file. So only an entry that is too large, or cannot be copied, becomes a link.
func (r Repository) copySideFiles(ctx context.Context, s *sandbox.Sandbox, dir string, artifacts map[string]string,
) (map[string]string, error) {
	copied := map[string]string{}
	buildDir := r.HostPath(BuildFolder)
	entries, _ := os.ReadDir(buildDir) // The real .build need not exist yet.
	for _, e := range entries {
		if tempfile.Is(e.Name()) || artifacts[e.Name()] != "" {
			continue
		}
		from := filepath.Join(buildDir, e.Name())
		to := filepath.Join(dir, e.Name())
		isCopied := false
		if _, size := fingerprint(from); size <= MaxCopiedSideFile {
			err := s.HostCommand(ctx, "cp", "-RPT", "--preserve=mode,timestamps", "--", from, to).Run()
			isCopied = err == nil
		}
		if !isCopied {
			// The script has a private /tmp, so a link to a repository in the host's /tmp needs another path.
			target := filepath.Join(pathAvoidingTmp(buildDir), e.Name())
			if err := errors.Join(os.RemoveAll(to), os.Symlink(target, to)); err != nil {
				return nil, err
			}
		}
		copied[e.Name()], _ = fingerprint(to)
	}
	return copied, nil
}

// removeUnchanged removes the side files in dir that the script has not changed. The map
// oldFingerprints has the [fingerprint] that each file had before the script ran, by the file's name.
func removeUnchanged(dir string, oldFingerprints map[string]string) (err error) {
	for name, before := range oldFingerprints {
		if now, _ := fingerprint(filepath.Join(dir, name)); now == before {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
		}
	}
	return err
}

// fingerprint returns a text with the path, mode, size and time of a file, or of a directory and
// everything below it. It also returns the sum of the sizes. It reads no content.
func fingerprint(top string) (_ string, size int64) {
	var text strings.Builder
	// What cannot be read is left out, so the walk never fails.
	_ = filepath.Walk(top, func(path string, info fs.FileInfo, _ error) error {
		if info != nil {
			_, _ = fmt.Fprintln(&text, path, info.Mode(), info.Size(), info.ModTime().UnixNano())
			size += info.Size()
		}
		return nil
	})
	return text.String(), size
}

// keepSideFiles moves all that is in dir to the real .build.
func (r Repository) keepSideFiles(s *sandbox.Sandbox, dir string) error {
	if entries, _ := os.ReadDir(dir); len(entries) == 0 {
		return nil
	}
	buildDir := r.HostPath(BuildFolder)
	err := os.MkdirAll(buildDir, 0o777)
	if err == nil {
		err = moveEntries(s, dir, buildDir)
	}
	if err != nil {
		return fmt.Errorf("cannot keep what a script wrote to /builder/%s: %w", BuildFolder, err)
	}
	return nil
}

// moveEntries moves the entries of sourceDir into targetDir. It merges
// subdirectories that exist in both, since another build may be writing to them too.
func moveEntries(s *sandbox.Sandbox, sourceDir, targetDir string) error {
	entries, err := os.ReadDir(sourceDir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		source := filepath.Join(sourceDir, e.Name())
		target := filepath.Join(targetDir, e.Name())
		if existing, _ := os.Stat(target); existing != nil && existing.IsDir() && e.IsDir() {
			err = moveEntries(s, source, target)
		} else {
			// Unlike os.Rename, mv can move any kind of file to another filesystem.
			// With "" for the label, the output of mv appears only in an error.
			err = s.Run(s.HostCommand(context.Background(), "mv", "-fT", "--", source, target), "")
		}
		if err != nil {
			return err
		}
	}
	return nil
}
