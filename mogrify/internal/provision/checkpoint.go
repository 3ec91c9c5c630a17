package provision

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mogrify/emit"
	"mogrify/mogrify/internal/archive"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/scan"
	"mogrify/transform/tree"
)

const (
	rootsFolder = "roots-1"
	keptRoots   = 8
	keyDigits   = 32
)

// A checkpoint is the root after some steps, as a tar in the cache. Its name is
// a hash of those steps, and then one of the tar itself.
type checkpoint struct {
	steps int
	key   string
}

// checkpoints returns those after the stages bootstrap and packages.
func (w *worker) checkpoints(steps []plan.Step) (points []checkpoint, err error) {
	if w.CacheDir == "" {
		return nil, nil
	}
	h := sha256.New()
	for i, s := range steps {
		stage := s.Turn.Name()
		if s.Turn.Stage > plan.Turn("packages").Stage || s.Line.Get("archive")+s.Line.Get("payload.command") != "" {
			break
		}
		if err := w.fingerprint(h, s.Line.Clone()); err != nil {
			return nil, err
		}
		if stage != "early" && (i+1 == len(steps) || steps[i+1].Turn.Stage != s.Turn.Stage) {
			points = append(points, checkpoint{i + 1, fmt.Sprintf("%x", h.Sum(nil))[:keyDigits]})
		}
	}
	return points, nil
}

func sumFile(path string) (string, error) {
	f, err := os.Open(path)
	if err != nil {
		return "", err
	}
	defer f.Close()
	h := sha256.New()
	_, err = io.Copy(h, f)
	return fmt.Sprintf("%x", h.Sum(nil))[:keyDigits], err
}

// stored returns the paths of the checkpoints whose keys start with prefix.
func (w *worker) stored(prefix string) (paths []string) {
	dir := filepath.Join(w.CacheDir, rootsFolder)
	entries, _ := os.ReadDir(dir)
	for _, e := range entries {
		stem, ok := strings.CutSuffix(e.Name(), ".tar")
		if ok && len(stem) == 2*keyDigits+1 && strings.Trim(stem, "0123456789abcdef") == "-" && strings.HasPrefix(stem, prefix) {
			paths = append(paths, filepath.Join(dir, e.Name()))
		}
	}
	return paths
}

// restore unpacks the latest checkpoint that is there and whole, and returns how
// many steps that saves.
func (w *worker) restore(ctx context.Context, points []checkpoint) (int, error) {
	for _, p := range slices.Backward(points) {
		for _, path := range w.stored(p.key) {
			if w.Refresh {
				continue
			}
			if sum, _ := sumFile(path); !strings.HasSuffix(path, "-"+sum+".tar") {
				w.warn(path + " is damaged, and is made anew")
				continue
			}
			_ = os.Chtimes(path, time.Now(), time.Now())
			return p.steps, w.timed("from the cache", func() error { return w.unpack(ctx, path) })
		}
	}
	return 0, nil
}

func (w *worker) unpack(ctx context.Context, path string) error {
	index, err := archive.Open(ctx, path)
	if err != nil {
		return err
	}
	defer index.Close()
	t := tree.New(func(in *tree.Inode) (*tree.Content, error) { return index.Content(in.Source, 0) })
	if t.Root, err = scan.Read(ctx, path, scan.Options{}); err == nil {
		err = t.LocateAll(ctx)
	}
	if err != nil {
		return err
	}
	return emit.Update(ctx, w.root, tree.NewRoot(), t.Root, w.warn)
}

// save stores the checkpoint that comes after done steps, if there is one.
func (w *worker) save(ctx context.Context, points []checkpoint, done int) {
	i := slices.IndexFunc(points, func(p checkpoint) bool { return p.steps == done })
	if i < 0 {
		return
	}
	if err := w.keep(ctx, points[i].key); err != nil {
		w.warn("the root is not kept in the cache: " + err.Error())
	}
	used := func(path string) (t time.Time) {
		if info, err := os.Stat(path); err == nil {
			t = info.ModTime()
		}
		return t
	}
	all := w.stored("")
	slices.SortFunc(all, func(a, b string) int { return used(b).Compare(used(a)) })
	for _, path := range all[min(keptRoots, len(all)):] {
		_ = os.Remove(path)
	}
}

func (w *worker) keep(ctx context.Context, key string) error {
	dir := filepath.Join(w.CacheDir, rootsFolder)
	if err := os.MkdirAll(dir, 0o700); err != nil { // a root has set-id programs and secrets
		return err
	}
	temp, err := os.CreateTemp(dir, "new-*")
	if err != nil {
		return err
	}
	defer os.Remove(temp.Name())
	_ = temp.Close()
	if err := w.export(ctx, temp.Name(), func(t *tree.Tree) error { empty(t, "dev"); return nil }); err != nil {
		return err
	}
	sum, err := sumFile(temp.Name())
	if err != nil {
		return err
	}
	for _, old := range w.stored(key) {
		_ = os.Remove(old)
	}
	return os.Rename(temp.Name(), filepath.Join(dir, key+"-"+sum+".tar"))
}
