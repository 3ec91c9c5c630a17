package provision

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
)

// Side files are what scripts write to /builder/.build besides their output.

// maxLent is the size up to which a script gets a copy of a side file. What is
// larger is most likely an artifact of an earlier run, and becomes a link.
const maxLent = 4 << 20

// openBuild returns the directory to show as .build, and what to call afterwards.
// A repository gets that folder only when a script has written something to it.
func (w *worker) openBuild() (dir string, keep func() error, err error) {
	dir = w.inRepository(buildFolder)
	if _, err := os.Stat(dir); err == nil {
		return dir, func() error { return nil }, nil
	}
	dir, err = os.MkdirTemp(w.Scratch, "build")
	return dir, func() error { return w.keepSideFiles(dir) }, err
}

// lendSideFiles puts the entries of the real .build into dir, and returns the
// [state] of each. They are copies, since tar and cp -a would pack a link as one.
func (w *worker) lendSideFiles(ctx context.Context, dir string, except map[string]string) (map[string]string, error) {
	lent := map[string]string{}
	build := w.inRepository(buildFolder)
	entries, _ := os.ReadDir(build)
	for _, e := range entries {
		isStaged, _ := filepath.Match(".mogrify-*.tmp", e.Name())
		if isStaged || except[e.Name()] != "" {
			continue
		}
		from, to := filepath.Join(build, e.Name()), filepath.Join(dir, e.Name())
		_, size := state(from)
		if size > maxLent || w.outside(ctx, "cp", "-RPT", "--preserve=mode,timestamps", "--", from, to).Run() != nil {
			err := errors.Join(os.RemoveAll(to), os.Symlink(filepath.Join(besidePrivateTmp(build), e.Name()), to))
			if err != nil {
				return nil, err
			}
		}
		lent[e.Name()], _ = state(to)
	}
	return lent, nil
}

// dropUnchanged removes from dir what is still as it was lent.
func dropUnchanged(dir string, lent map[string]string) (err error) {
	for name, then := range lent {
		if now, _ := state(filepath.Join(dir, name)); now == then {
			err = errors.Join(err, os.RemoveAll(filepath.Join(dir, name)))
		}
	}
	return err
}

// state describes a file, or a directory with all below it, without reading them.
func state(top string) (_ string, size int64) {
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
func (w *worker) keepSideFiles(dir string) error {
	if entries, _ := os.ReadDir(dir); len(entries) == 0 {
		return nil
	}
	build := w.inRepository(buildFolder)
	err := os.MkdirAll(build, 0o777)
	if err == nil {
		err = w.moveEntries(dir, build)
	}
	if err != nil {
		return fmt.Errorf("cannot keep what a script wrote to /builder/%s: %w", buildFolder, err)
	}
	w.reads.wrote(build, buildFolder)
	return nil
}

// moveEntries merges directories, since another build may be writing to them too.
func (w *worker) moveEntries(from, to string) error {
	entries, err := os.ReadDir(from)
	if err != nil {
		return err
	}
	for _, e := range entries {
		source, target := filepath.Join(from, e.Name()), filepath.Join(to, e.Name())
		if there, _ := os.Stat(target); there != nil && there.IsDir() && e.IsDir() {
			err = w.moveEntries(source, target)
		} else {
			// Only mv takes any kind of file to another filesystem.
			err = w.execute(w.outside(context.Background(), "mv", "-fT", "--", source, target), "")
		}
		if err != nil {
			return err
		}
	}
	return nil
}
