package provision

import (
	"context"
	"crypto/sha256"
	"fmt"
	"path/filepath"
	"slices"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/mogrify/internal/plan"
	"mogrify/transform/tree"
)

// A checkpoint is the root after some steps. Its key is a hash of those.
type checkpoint struct {
	steps    int
	key      string
	hasRules bool
}

// checkpoints returns those after the stages bootstrap and packages.
func (w *worker) checkpoints(steps []plan.Step) (points []checkpoint, err error) {
	if w.CacheDir == "" {
		return nil, nil
	}
	h, hasRules, hasNames := sha256.New(), false, false
	for i, s := range steps {
		hasRules = hasRules || s.Rule != nil
		stage := s.Turn.Name()
		if s.Turn.Stage > plan.Turn("packages").Stage || s.Line.Get("archive") != "" || usesHost(s) || w.HostNames && !s.Provisions() {
			break
		}
		if err := w.fingerprint(h, s.Line.Clone()); err != nil {
			return nil, err
		}
		w.fingerprintSettings(h, &s)
		if !hasNames && !s.Provisions() {
			w.fingerprintNames(h)
			hasNames = true
		}
		if stage != "early" && (i+1 == len(steps) || steps[i+1].Turn.Stage != s.Turn.Stage) {
			points = append(points, checkpoint{i + 1, fmt.Sprintf("%x", h.Sum(nil))[:keyDigits], hasRules})
		}
	}
	return points, nil
}

func (w *worker) roots() shelf {
	return shelf{worker: w, dir: filepath.Join(w.CacheDir, "roots-1"), room: 8}
}

// restore unpacks the latest checkpoint that is there and whole, and returns how
// many steps that saves.
func (w *worker) restore(ctx context.Context, points []checkpoint) (int, error) {
	for _, p := range slices.Backward(points) {
		if p.hasRules && (w.Trace || w.WarnUnused) {
			continue
		}
		if path, rec := w.roots().find(p.key); path != "" {
			w.reads.earlier = rec
			return p.steps, w.timed("from the cache", func() error { return w.unpack(ctx, path) })
		}
	}
	return 0, nil
}

func (w *worker) unpack(ctx context.Context, path string) error {
	var images infile.Set
	defer images.Close()
	img, err := images.Read(ctx, path, infile.Options{})
	if err != nil {
		return err
	}
	return emit.Update(ctx, w.root, tree.NewRoot(), img.Root, w.warn)
}

// save stores the checkpoint that comes after done steps, if there is one.
func (w *worker) save(ctx context.Context, points []checkpoint, done int) {
	i := slices.IndexFunc(points, func(p checkpoint) bool { return p.steps == done })
	if i < 0 {
		return
	}
	rec, err := w.record()
	if err == nil {
		err = w.roots().put(points[i].key, &rec, func(path string) error {
			return w.export(ctx, path, func(t *tree.Tree) error { empty(t, "dev"); return nil })
		})
	}
	if err != nil {
		w.parent.warn("the root is not kept in the cache: " + err.Error())
	}
}
