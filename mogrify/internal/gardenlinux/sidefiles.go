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
)

// Side files are what scripts write to /builder/.build besides their output.

// LargestSideFile is the size up to which a script gets a copy of a side file. What is
// larger is most likely an artifact of an earlier run, and becomes a link.
const LargestSideFile = 4 << 20

// openBuild returns the directory to show as .build, and what to call afterwards.
// A repository gets that folder only when a script has written something to it.
func (r Repository) openBuild(s *sandbox.Sandbox) (dir string, keep func() error, err error) {
	dir = r.HostPath(BuildFolder)
	if _, err := os.Stat(dir); err == nil {
		return dir, func() error { return nil }, nil
	}
	dir, err = os.MkdirTemp(s.Scratch, "build")
	return dir, func() error { return r.keepSideFiles(s, dir) }, err
}

// copySideFiles puts the entries of the real .build into dir, and returns the
// result of [describe] for each. They are copies, since tar and cp -a would pack a link as one.
func (r Repository) copySideFiles(ctx context.Context, s *sandbox.Sandbox, dir string, except map[string]string) (map[string]string, error) {
	copied := map[string]string{}
	build := r.HostPath(BuildFolder)
	entries, _ := os.ReadDir(build)
	for _, e := range entries {
		isStaged, _ := filepath.Match(".mogrify-*.tmp", e.Name())
		if isStaged || except[e.Name()] != "" {
			continue
		}
		from, to := filepath.Join(build, e.Name()), filepath.Join(dir, e.Name())
		_, size := describe(from)
		if size > LargestSideFile || s.Outside(ctx, "cp", "-RPT", "--preserve=mode,timestamps", "--", from, to).Run() != nil {
			err := errors.Join(os.RemoveAll(to), os.Symlink(filepath.Join(pathPastPrivateTmp(build), e.Name()), to))
			if err != nil {
				return nil, err
			}
		}
		copied[e.Name()], _ = describe(to)
	}
	return copied, nil
}

// dropUnchanged removes from dir what is still as it was copied.
func dropUnchanged(dir string, copied map[string]string) (err error) {
	for name, then := range copied {
		if now, _ := describe(filepath.Join(dir, name)); now == then {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
		}
	}
	return err
}

// describe describes a file, or a directory with all below it, without reading them.
func describe(top string) (_ string, size int64) {
	var text strings.Builder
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
	build := r.HostPath(BuildFolder)
	err := os.MkdirAll(build, 0o777)
	if err == nil {
		err = moveEntries(s, dir, build)
	}
	if err != nil {
		return fmt.Errorf("cannot keep what a script wrote to /builder/%s: %w", BuildFolder, err)
	}
	return nil
}

// moveEntries merges directories, since another build may be writing to them too.
func moveEntries(s *sandbox.Sandbox, from, to string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, e := range entries {
		source, target := filepath.Join(from, e.Name()), filepath.Join(to, e.Name())
		if there, _ := os.Stat(target); there != nil && there.IsDir() && e.IsDir() {
			err = moveEntries(s, source, target)
		} else {
			// Only mv takes any kind of file to another filesystem.
			err = s.Run(s.Outside(context.Background(), "mv", "-fT", "--", source, target), "")
		}
		if err != nil {
			return err
		}
	}
	return nil
}
