package provision

import (
	"context"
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
	log    io.Writer
	store  *payload.Store
	root   string
	newest int64 // of the times that lines give; later ones come from the clock
	listed bool  // apt's lists are those of the root's sources, fetched in this build
}

// Work does the job that [Start] has written to stdin.
func Work(ctx context.Context, stdin io.Reader, stderr io.Writer) error {
	w := &worker{log: stderr}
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
	unix.CloseOnExec(verdictFD)
	unix.Umask(0o022)
	w.store = &payload.Store{Dirs: w.PayloadDirs, AllowExec: true, Stderr: stderr}
	err := errors.Join(setHostname("localhost"), mountMemory(w.Scratch), os.Mkdir(w.temporary(), 0o755))
	if err == nil && w.Artifact != nil {
		err = w.artifact(ctx)
	} else if err == nil {
		err = w.build(ctx)
	}
	if err != nil {
		if w.KeepRoot != "" && w.root != "" {
			err = fmt.Errorf("%w\nthe root is kept in %s", err, w.KeepRoot)
		}
		message := err.Error()
		_, _ = unix.Write(verdictFD, []byte(message[:min(len(message), 32<<10)])) // within a pipe's buffer
	}
	return err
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
	if err == nil {
		err = w.makeRoot()
	}
	if err != nil {
		return err
	}
	points, err := w.checkpoints(steps)
	if err != nil {
		return err
	}
	done, err := w.restore(ctx, points)
	for done < len(steps) && err == nil {
		count := plan.Leading(steps[done:], func(a, b *plan.Step) bool { return a.Turn.Stage == b.Turn.Stage })
		stage := steps[done : done+count]
		done += count
		if err = w.timed(stage[0].Turn.Name(), func() error { return w.stage(ctx, stage) }); err == nil {
			w.save(ctx, points, done)
		}
	}
	if err != nil {
		return err
	}
	return w.timed("finish", func() error { return w.finish(ctx) })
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
		_, _ = fmt.Fprintf(w.log, "mogrify: %s: %.1f s\n", name, time.Since(start).Seconds())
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

func (w *worker) warn(message string) { _, _ = fmt.Fprintln(w.log, "mogrify: warning:", message) }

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
