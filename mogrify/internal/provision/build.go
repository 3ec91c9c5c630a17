package provision

import (
	"context"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"time"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/plan"
	"mogrify/mogrify/internal/rootcache"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/mogrify/internal/workcopy"
	"mogrify/transform/tempfile"
	"mogrify/transform/tree"
)

// Hooks let the owner of a tree take part in [Runner.Build].
type Hooks struct {
	// Apply applies a batch of entries or rules to the tree. The function madeByProgram
	// reports whether a program has created an inode.
	Apply func(steps []plan.Step, madeByProgram func(*tree.Inode) bool) error

	// WrapChange wraps each change that programs, or the clean-up after them, make to the tree.
	// It must call the function change exactly once. The argument cause names the script or stage that
	// made the change, for messages to the user.
	WrapChange func(cause lexer.Position, change func() error) error
}

// A build is the state of [Runner.Build].
type build struct {
	*Runner
	tree        *tree.Tree
	hooks       Hooks
	time        int64  // see [Runner.buildTime]
	localMirror string // see [rootJob.LocalMirror]
	ownResolver bool   // see [rootJob.OwnResolver]

	tempDir   string // where workers write their tars of changes
	stageJobs int    // how many jobs have been made for stages; it numbers their tars

	// These two remember hashes from stage to stage: of the tree's contents, and of the host's files.
	digests workcopy.Digests
	hasher  rootcache.Hasher

	// changed has a key for each inode that a program has changed. The value is true if a
	// program has created the inode.
	changed map[*tree.Inode]bool
}

// Build applies steps to t, and then cleans up after the programs among them. The steps must
// be sorted, and none may come after the stage post. An entry that no program changes stays
// as it is in t, and its content stays where it was.
func (r *Runner) Build(ctx context.Context, t *tree.Tree, steps []plan.Step, hooks Hooks) (err error) {
	if err := r.check(t, steps); err != nil {
		return err
	}
	b := &build{Runner: r, tree: t, hooks: hooks, digests: workcopy.Digests{}, changed: map[*tree.Inode]bool{}}
	b.time = r.buildTime(t, steps)
	b.localMirror = localMirror(steps)
	b.tempDir, err = tempfile.Mkdir("") // in TMPDIR
	if err != nil {
		return err
	}
	defer os.RemoveAll(b.tempDir)

	for _, batch := range plan.Batches(steps) {
		if batch[0].Provisions() {
			err = b.runStage(ctx, batch)
		} else {
			err = hooks.Apply(batch, func(in *tree.Inode) bool { return b.changed[in] })
		}
		if err != nil {
			return err
		}
	}
	if err := b.writeKeptRoot(ctx); err != nil {
		return err
	}
	// If any script expects the Garden Linux builder, the clean-up also fills in missing SELinux labels.
	asBuilder := slices.ContainsFunc(steps, func(s plan.Step) bool { return gardenlinux.ExpectsBuilder(&s.Line) })
	return hooks.WrapChange(lexer.Position{File: "the clean-up after provisioning"}, func() error {
		b.cleanUp(asBuilder)
		return nil
	})
}

// buildTime returns the time that the build uses in place of the clock. That is the newest time
// in the tree and the steps, but no later than [Runner.Epoch]. If nothing has a time, the
// result is Runner.Epoch, or 0 if that is not set.
func (r *Runner) buildTime(t *tree.Tree, steps []plan.Step) int64 {
	newest := t.Root.Newest()
	for i := range steps {
		var in tree.Inode // This inode serves only to parse the timestamp.
		if stamp := steps[i].Line.Get("timestamp"); stamp != "" && t.Set(&in, "timestamp", stamp) == nil {
			newest = max(newest, in.Time)
		}
	}
	switch {
	case r.Epoch != nil && (newest == tree.NoTime || newest > *r.Epoch):
		return *r.Epoch
	case newest == tree.NoTime:
		return 0
	}
	return newest
}

// localMirror returns the directory of the bootstrap line's mirror if that is a file: URL,
// and otherwise "".
func localMirror(steps []plan.Step) string {
	for i := range steps {
		if a := &steps[i].Line; a.Type == "bootstrap" {
			if u, err := url.Parse(a.Get("mirror")); err == nil && u.Scheme == "file" && u.Path != "" {
				return filepath.Clean(u.Path)
			}
		}
	}
	return ""
}

// newRootJob returns a job that works on a copy of the root filesystem. The caller adds the tree
// and any programs.
func (b *build) newRootJob() *job {
	j := b.newJob()
	j.Time = b.time
	j.Root = &rootJob{KeepRoot: b.KeepRoot, CacheDir: b.CacheDir, LocalMirror: b.localMirror}
	return j
}

// newStageJob returns the job that runs steps. All the steps have the same line type and the same stage.
func (b *build) newStageJob(steps []plan.Step) (*job, error) {
	j := b.newRootJob()
	b.stageJobs++
	j.Root.Stage = steps[0].Turn.Name()
	j.Root.Changes = filepath.Join(b.tempDir, fmt.Sprint(b.stageJobs, ".tar"))
	for i := range steps {
		file, err := b.findFile(&steps[i].Line)
		if err != nil {
			return nil, err
		}
		j.Programs = append(j.Programs, program{steps[i].Line, file})
	}
	if steps[0].Line.Type != "script" {
		// The Garden Linux builder's variables and the time change with each Git commit. They are
		// withheld from mmdebstrap and apt, so that the cached results of those programs stay valid.
		j.Variables = slices.DeleteFunc(j.Variables, gardenlinux.IsBuilderVariable)
		j.Time = 0
		return j, nil
	}
	if b.streamSuppliesResolvConf() {
		b.ownResolver = true // It stays set for later stages, even if a script replaces the file.
	}
	j.Root.OwnResolver = b.ownResolver
	return j, nil
}

// streamSuppliesResolvConf reports whether the tree has an /etc/resolv.conf that is not empty
// and that no program has created.
func (b *build) streamSuppliesResolvConf() bool {
	n, _ := b.tree.Root.Lookup(sandbox.ResolvConf, tree.Follow)
	if n == nil || n.Kind != tree.File || b.changed[n.Inode] {
		return false
	}
	content, err := b.tree.Content(n)
	return err == nil && content.Size > 0
}

// runStage applies to the tree the changes that the programs of steps make. It takes the changes
// from the cache if it can, and otherwise runs the programs. Both ways yield the same kind of
// tar, which is applied by the same code.
func (b *build) runStage(ctx context.Context, steps []plan.Step) error {
	start := time.Now()
	j, err := b.newStageJob(steps)
	if err != nil {
		return err
	}
	files, err := b.attachTree(ctx, j)
	if err != nil {
		return err
	}
	entry := b.newCacheEntry(j) // The entry may be nil, and then its methods get and put do nothing.
	name := j.Root.Stage
	tar := entry.get()
	if tar != nil {
		name += " from the cache"
	} else {
		if _, err := b.runJob(ctx, j, files); err != nil {
			return err
		}
		entry.put()
		tar, err = os.Open(j.Root.Changes)
		if err != nil {
			return err
		}
		// The open file is unlinked now, so that it is not left behind however the run ends.
		_ = os.Remove(j.Root.Changes)
	}
	cause := lexer.Position{File: "the stage " + j.Root.Stage}
	if len(steps) == 1 && steps[0].Line.Type == "script" {
		cause = steps[0].Line.Origin()
	}
	if err := b.hooks.WrapChange(cause, func() error { return b.applyChanges(ctx, tar, cause) }); err != nil {
		return err
	}
	b.reportDone(name, start)
	return nil
}

// attachTree gives a job the listing of the tree as it is now. It returns the nodes whose
// contents must be sent with the job.
func (b *build) attachTree(ctx context.Context, j *job) (files []*tree.Node, err error) {
	j.Root.Tree, files, err = workcopy.List(ctx, b.tree, b.digests)
	// Record the host's files as inputs now, since a program may read a file and then remove
	// it from the tree.
	for _, n := range files {
		if n.Kind == tree.File && n.Content.HostPath() != "" {
			b.Store.AddDependency(n.Content.HostPath())
		}
	}
	return files, err
}

// writeKeptRoot writes the tree to [Runner.KeepRoot], if that is set.
func (b *build) writeKeptRoot(ctx context.Context) error {
	if b.KeepRoot == "" {
		return nil
	}
	j := b.newRootJob()
	files, err := b.attachTree(ctx, j)
	if err == nil {
		_, err = b.runJob(ctx, j, files)
	}
	return err
}

// applyChanges applies a worker's tar of changes to the tree. The payload store takes over the tar
// and keeps it open, since the new contents are read from the tar later.
func (b *build) applyChanges(ctx context.Context, tar *os.File, cause lexer.Position) error {
	o := infile.Options{Ref: infile.Ref{Name: fmt.Sprintf("<provisioned-%d>", b.stageJobs)}}
	members, err := b.Store.Adopt(ctx, tar, o)
	if err != nil {
		return err
	}
	changes, err := workcopy.ReadChanges(members.Root)
	if err != nil {
		return fmt.Errorf("%s: %w", tar.Name(), err)
	}
	for _, text := range changes.Warnings {
		b.Warn(text)
	}
	inodes, err := changes.Apply(b.tree.Root, cause, b.digests)
	for i, in := range inodes {
		b.changed[in] = b.changed[in] || changes.Inodes[i].IsNew
	}
	return err
}

// cleanUp removes from the tree what belongs to the build or to the host. Each inode that a
// program has changed gets a time no later than the build's. With asBuilder, each entry
// without an SELinux label also inherits the label of its directory.
func (b *build) cleanUp(asBuilder bool) {
	gardenlinux.CleanUp(b.tree.Root)
	for in := range b.changed {
		if in.Time == tree.NoTime || in.Time > b.time {
			in.Time = b.time
		}
	}
	if asBuilder {
		gardenlinux.InheritLabels(b.tree.Root)
	}
}
