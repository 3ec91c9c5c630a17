package provision

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"golang.org/x/sys/unix"

	"mogrify/mogrify/internal/payload"
	"mogrify/mogrify/internal/plan"
	"mogrify/transform/tree"
)

// A worker is the state of [Work].
type worker struct {
	Job
	parent   *channel
	store    *payload.Store
	root     string
	newest   int64    // of the times that lines give; later ones come from the clock
	listed   bool     // apt's lists are those of the root's sources, fetched in this build
	warnings []string // so far
	reads    reads    // of scripts, for the cache
}

// Work does the job that [Start] has written to stdin.
func Work(ctx context.Context, stdin io.Reader) error {
	w := new(worker)
	if os.Getpid() != 1 || w.decode(stdin) != nil || w.Outside == mountNamespace() {
		return errors.New("the worker is only for mogrify itself to start")
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	go func() {
		_, _ = io.Copy(io.Discard, stdin)
		cancel()
	}()
	w.findTime()
	unix.CloseOnExec(channelFD)
	unix.Umask(0o022)
	w.parent = &channel{to: json.NewEncoder(os.NewFile(channelFD, "channel"))}
	w.store = &payload.Store{Dirs: w.PayloadDirs, AllowExec: true, Stderr: w.parent}
	err := w.work(ctx)
	if err != nil {
		if w.KeepRoot != "" && w.root != "" {
			err = fmt.Errorf("%w\nthe root is kept in %s", err, w.KeepRoot)
		}
		w.parent.send(message{Failure: []byte(err.Error())})
	}
	return err
}

func (w *worker) work(ctx context.Context) error {
	err := errors.Join(setHostname("localhost"), mountMemory(w.Scratch), os.Mkdir(w.temporary(), 0o755))
	switch {
	case err != nil:
		return err
	case w.Artifact != nil:
		return w.artifact(ctx)
	case w.Query != nil:
		return w.query(ctx)
	}
	return w.build(ctx)
}

func (w *worker) findTime() {
	w.newest = tree.NoTime
	for i := range w.Lines {
		var in tree.Inode
		if stamp := w.Lines[i].Get("timestamp"); stamp != "" && tree.New(nil).Set(&in, "timestamp", stamp) == nil {
			w.newest = max(w.newest, in.Time)
		}
	}
	if w.newest == tree.NoTime {
		w.newest = w.Epoch
	}
}

func (w *worker) steps() (steps []plan.Step, err error) {
	for i := range w.Lines {
		a := &w.Lines[i]
		if a.Type == "set" || a.Type == "user" || a.Type == "group" {
			continue
		}
		s, err := plan.NewStep(a)
		if err != nil {
			return nil, err
		}
		steps = append(steps, s)
	}
	return steps, nil
}

func (w *worker) build(ctx context.Context) error {
	steps, err := w.steps()
	if err != nil {
		return err
	}
	w.reads.since = time.Now()
	key := w.finishedKey(steps)
	if w.restoreFinished(key) {
		return nil
	}
	if err := w.makeRoot(); err != nil {
		return err
	}
	if err := w.takeSteps(ctx, steps); err != nil {
		return err
	}
	for _, s := range steps {
		if w.WarnUnused && s.Rule != nil && !s.Rule.Used {
			w.warn(s.Unused())
		}
	}
	return w.timed("finish", func() error {
		err := w.finish(ctx)
		if err == nil {
			w.saveFinished(key, steps)
		}
		return err
	})
}

// takeSteps starts from the latest checkpoint that the cache has, and adds the later ones.
func (w *worker) takeSteps(ctx context.Context, steps []plan.Step) error {
	points, err := w.checkpoints(steps)
	if err != nil {
		return err
	}
	done, err := w.restore(ctx, points)
	if err != nil {
		return err
	}
	for done < len(steps) {
		count := plan.Leading(steps[done:], func(a, b *plan.Step) bool { return a.Turn.Stage == b.Turn.Stage })
		stage := steps[done : done+count]
		if err := w.timed(stage[0].Turn.Name(), func() error { return w.stage(ctx, stage) }); err != nil {
			return err
		}
		done += count
		w.save(ctx, points, done)
	}
	return nil
}

func (w *worker) makeRoot() (err error) {
	root := filepath.Join(w.Scratch, "root")
	if w.KeepRoot != "" {
		if entries, _ := os.ReadDir(w.KeepRoot); len(entries) > 0 {
			return fmt.Errorf("--keep-root needs a new or empty directory, and %s has files in it", w.KeepRoot)
		}
		root = w.KeepRoot
	}
	if err = os.MkdirAll(root, 0o755); err == nil {
		root, err = filepath.Abs(root)
	}
	if err == nil {
		w.root, err = filepath.EvalSymlinks(root)
	}
	if err != nil {
		return err
	}
	return bind(w.root, w.root) // a script can unshare its mounts only if / is one
}

func (w *worker) timed(name string, do func() error) error {
	start := time.Now()
	err := do()
	if err == nil {
		w.progress("mogrify: %s: %.1f s\n", name, time.Since(start).Seconds())
	}
	return err
}

// stage takes the steps of one stage.
func (w *worker) stage(ctx context.Context, steps []plan.Step) (err error) {
	for len(steps) > 0 && err == nil {
		count := plan.Leading(steps, func(a, b *plan.Step) bool {
			return !a.Provisions() && !b.Provisions() || a.Line.Type == "package" && b.Line.Type == "package"
		})
		switch a := &steps[0].Line; a.Type {
		case "bootstrap":
			err = w.bootstrap(ctx, a)
		case "package":
			err = w.install(ctx, steps[:count])
		case "script":
			err = w.script(ctx, a, steps[0].Turn.Name())
		default:
			err = w.edit(ctx, steps[:count])
		}
		w.listed, steps = steps[0].Line.Type == "bootstrap", steps[count:]
	}
	return err
}

// progress prints what only someone who watches the build wants to know.
func (w *worker) progress(format string, args ...any) {
	if !w.Quiet {
		_, _ = fmt.Fprintf(w.parent, format, args...)
	}
}

// warn warns of something in the root. It is said again when that comes from the cache.
func (w *worker) warn(text string) {
	w.warnings = append(w.warnings, text)
	w.parent.warn(text)
}

// declare gives t the names of the user and group lines.
func (w *worker) declare(t *tree.Tree) error {
	if w.HostNames {
		t.UseHostNames()
	}
	var err error
	for i := range w.Lines {
		if a := &w.Lines[i]; a.Type == "user" || a.Type == "group" {
			err = errors.Join(err, t.Declare(a))
		}
	}
	return err
}
