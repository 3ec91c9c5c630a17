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
	messages *messageWriter
	input    *bufio.Reader // the rest of stdin, which has the contents of the job's tree
	cancel   context.CancelFunc

	// These warnings are about the root. They are saved with the changes, so that a build
	// which takes the changes from the cache repeats them.
	warnings []string
}

var errNotStartedByRunner = errors.New("the worker is only for mogrify itself to start")

// Work is the main function of the worker process. It does the job that a [Runner] writes to
// stdin, and stops early if stdin ends. It refuses to run outside the runner's namespaces.
func Work(ctx context.Context, stdin io.Reader) error {
	// The runner starts its worker as the first process of a new PID namespace. This check comes before
	// any reading, so that a worker started by hand does not wait for input.
	if os.Getpid() != 1 {
		return errNotStartedByRunner
	}
	w := &worker{input: bufio.NewReader(stdin)}
	if err := gob.NewDecoder(w.input).Decode(&w.job); err != nil || !w.job.Sandbox.IsInside() {
		return errNotStartedByRunner
	}
	ctx, w.cancel = context.WithCancel(ctx)
	defer w.cancel()
	// A root job has more input to read first, so changeRoot starts this goroutine later.
	if w.job.Root == nil {
		go w.cancelAtEndOfInput()
	}
	w.messages = &messageWriter{to: gob.NewEncoder(os.NewFile(sandbox.ReplyFD, "messages"))}
	err := w.doJob(ctx)
	if err != nil {
		w.messages.send(message{Failure: err.Error()})
	}
	return err
}

// cancelAtEndOfInput cancels the job when the runner closes stdin. It discards the input, so
// it must start only after the worker has read everything that the runner sends.
func (w *worker) cancelAtEndOfInput() {
	_, _ = w.input.WriteTo(io.Discard) // An error ends the input too.
	w.cancel()
}

// doJob sets up the sandbox, and runs the job's programs in the way that its kind requires.
func (w *worker) doJob(ctx context.Context) (err error) {
	j := w.job
	w.Sandbox, err = sandbox.Enter(j.Sandbox)
	if err != nil {
		return err
	}
	w.Variables = j.Variables
	w.Time = j.Time
	w.Warn = func(message string) { w.warnings = append(w.warnings, message) }
	w.Log = w.messages
	if j.Quiet {
		w.Log = io.Discard
	}
	switch {
	case j.Query != nil:
		answer, err := w.answerQuery(ctx)
		w.messages.send(message{Answer: answer})
		return err
	case j.Artifact != nil:
		p := &j.Programs[0]
		run := func(e *gardenlinux.HostEnv, input, output string) error {
			return w.runOnHost(ctx, e, p, input, output)
		}
		return gardenlinux.RunArtifact(ctx, w.Sandbox, j.Repository, &p.Line, j.Artifact, run)
	}
	err = w.changeRoot(ctx, j.Root)
	if err != nil && j.Root.KeepRoot != "" && w.Root != "" {
		err = fmt.Errorf("%w\nthe root is kept in %s", err, j.Root.KeepRoot)
	}
	return err
}

// changeRoot loads the tree, runs the programs, and saves what they have changed.
// The root is written anew for each job, so the programs see the same root whether the
// earlier stages have run or have come from the cache.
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
	if err := w.runPrograms(ctx, w.job.Programs); err != nil {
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

// runPrograms runs programs of one line type on the root, and stops at the first failure.
func (w *worker) runPrograms(ctx context.Context, programs []program) error {
	switch programs[0].Line.Type {
	case "bootstrap":
		return w.bootstrap(ctx, &programs[0])
	case "package":
		return w.installPackages(ctx, programs)
	}
	for i := range programs {
		if err := w.runRootScript(ctx, &programs[i]); err != nil {
			return err
		}
	}
	return nil
}

// A messageWriter sends messages to the runner. It is safe for concurrent use.
type messageWriter struct {
	mu sync.Mutex
	to *gob.Encoder
}

func (m *messageWriter) send(what message) {
	m.mu.Lock()
	defer m.mu.Unlock()
	// Encoding fails only if the runner has gone, and the worker is then about to be killed.
	_ = m.to.Encode(what)
}

// Write sends text for the runner to log.
func (m *messageWriter) Write(text []byte) (int, error) {
	m.send(message{Log: text})
	return len(text), nil
}
