package provision

import (
	"bufio"
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"sync"

	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/mogrify/internal/workcopy"
)

// A worker is the state of [Work].
type worker struct {
	*sandbox.Sandbox
	job      *job
	runner   *messenger
	input    *bufio.Reader // has the contents of the job's tree
	cancel   context.CancelFunc
	warnings []string // about the root, which the cache must repeat
}

// Work does the job that a [Runner] writes to stdin. The end of stdin stops it.
func Work(ctx context.Context, stdin io.Reader) error {
	w := &worker{input: bufio.NewReader(stdin)}
	if os.Getpid() != 1 || gob.NewDecoder(w.input).Decode(&w.job) != nil || !w.job.Sandbox.IsInside() {
		return errors.New("the worker is only for mogrify itself to start")
	}
	ctx, w.cancel = context.WithCancel(ctx)
	defer w.cancel()
	if w.job.Root == nil {
		go w.cancelAtEndOfInput()
	}
	w.runner = &messenger{to: gob.NewEncoder(os.NewFile(sandbox.ReplyFD, "messages"))}
	err := w.work(ctx)
	if err != nil {
		w.runner.send(message{Failure: err.Error()})
	}
	return err
}

// cancelAtEndOfInput is started once all that the runner sends has been read.
func (w *worker) cancelAtEndOfInput() {
	_, _ = w.input.WriteTo(io.Discard)
	w.cancel()
}

func (w *worker) work(ctx context.Context) (err error) {
	j := w.job
	if w.Sandbox, err = sandbox.Enter(j.Sandbox); err != nil {
		return err
	}
	w.Variables, w.Time = j.Variables, j.Time
	w.Warn = func(message string) { w.warnings = append(w.warnings, message) }
	w.Log = w.runner
	if j.Quiet {
		w.Log = io.Discard
	}
	switch {
	case j.Query != nil:
		answer, err := w.query(ctx)
		w.runner.send(message{Answer: answer})
		return err
	case j.Artifact != nil:
		p := &j.Programs[0]
		return gardenlinux.RunArtifact(ctx, w.Sandbox, j.Repository, &p.Line, j.Artifact, func(e *gardenlinux.HostEnv, input, output string) error {
			return w.runOnHost(ctx, e, p, input, output)
		})
	}
	err = w.changeRoot(ctx, j.Root)
	if err != nil && j.Root.KeepRoot != "" && w.Root != "" {
		err = fmt.Errorf("%w\nthe root is kept in %s", err, j.Root.KeepRoot)
	}
	return err
}

// changeRoot loads the tree, runs the programs, and saves what they have changed.
// The root is made anew for each job, so the programs see the same whether the
// stages before them have run or have come from the cache.
func (w *worker) changeRoot(ctx context.Context, j *rootJob) error {
	if err := w.MakeRoot(j.KeepRoot); err != nil {
		return err
	}
	dir, err := workcopy.Load(ctx, w.Root, j.Tree, w.input)
	if err != nil || len(w.job.Programs) == 0 {
		return err
	}
	go w.cancelAtEndOfInput()
	w.SharedDir = j.LocalMirror
	switch programs := w.job.Programs; programs[0].Line.Type {
	case "bootstrap":
		err = w.bootstrap(ctx, &programs[0])
	case "package":
		err = w.install(ctx, programs)
	default:
		for i := 0; i < len(programs) && err == nil; i++ {
			err = w.script(ctx, &programs[i])
		}
	}
	if err != nil {
		return err
	}
	if err := w.UnmountLeftovers(); err != nil {
		return err
	}
	if err := w.RemoveCopies(); err != nil {
		return err
	}
	return dir.Save(ctx, j.Changes, w.warnings)
}

// A messenger sends messages to the runner. It is safe for concurrent use.
type messenger struct {
	mu sync.Mutex
	to *gob.Encoder
}

func (m *messenger) send(what message) {
	m.mu.Lock()
	defer m.mu.Unlock()
	_ = m.to.Encode(what) // without a runner, the worker is about to be killed
}

// Write logs text.
func (m *messenger) Write(text []byte) (int, error) {
	m.send(message{Log: text})
	return len(text), nil
}
