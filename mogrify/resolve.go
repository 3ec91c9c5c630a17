package mogrify

import (
	"context"
	"errors"
	"io"
	"slices"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/mogrify/internal/payload"
	"mogrify/transform/tree"
)

// Options are the choices of [Resolve]. The zero value of each is its default.
type Options struct {
	PayloadDirs []string // where payloads are looked for, in order; the default is "."
	AllRoot     bool     // whether root owns every file from an input directory or image
	AllowExec   bool     // whether the stream may run programs
	HostNames   bool     // whether to look up owners and groups on the host too
	Epoch       *int64   // the latest time in the image, like SOURCE_DATE_EPOCH
	KeepTimes   bool     // whether Epoch only fills in missing times, and clamps none
	BlockSize   int      // the block size that the test tailsize uses
	Why         string   // a path whose history to record; see [Image.Why]
	Digests     bool     // whether to give each file the attribute sha256
	WarnUnused  bool     // whether to warn of transforms and rules that matched nothing

	// ListOnly is for a caller that needs names and attributes, but no content or size,
	// and writes no image. Compressed archives are then not unpacked into TMPDIR.
	ListOnly bool

	// Spooling says how to keep the inputs that cannot be read twice, such as a tar on a
	// pipe. [emit.Spooling] returns the best value for a set of outputs.
	Spooling infile.Spooling

	// LiveFiles accepts a file on the host that changes while it is read, with a
	// warning, as mksquashfs does. Otherwise such a file is an error.
	LiveFiles bool

	// Base, if set, names a container image that comes before all other input. A container
	// image that is written keeps the base's layers. "-" means the input's Stdin.
	Base string
	// Platform and Tag choose among the container images in any input that has several.
	Platform, Tag string

	// Mounts has the mount points of an input disk's partitions, by their numbers. They
	// override the disk's fstab.
	Mounts map[int]string

	// Overlays names the input files that are overlays. Each is a directory or an image. A
	// directory in an overlay does not replace a directory or a link that an earlier input has at the same path.
	Overlays []string

	Companions []Companion // further files that [Image.Emit] writes with its outputs
	Protect    []string    // files that no output may replace, in addition to the inputs

	// Worker is a command line that calls [Work], which provisions the root in a
	// namespace. The default runs the program mogrify.
	Worker   []string
	CacheDir string // where provisioned roots and packages are kept between builds
	Refresh  bool   // whether to provision again even if the cache has the result
	KeepRoot string // a directory in which to build and keep the root; by default it is in memory
	KeepTar  string // a tar in which to keep the provisioned root, so that lines can refer to it
	BuildDir string // what scripts see as /builder/.build; the default is the repository's .build
	Quiet    bool   // whether to print neither the stages nor the output of scripts

	// Check, if set, is called after the stream has been read and before any long
	// work. The image has no tree yet, but [Image.Check] works.
	Check func(*Image) error

	Print  func(text string)    // receives the text of print operations, and the logs of rules
	Warn   func(message string) // receives warnings
	Hint   func(message string) // if set, is told of each action type or pattern in a transform that can never match
	Stdin  io.Reader            // the standard input of any command that generates a payload
	Stderr io.Writer            // receives the stages of provisioning and the output of programs
}

// An Image is a resolved tree, with all that is needed to write it.
type Image struct {
	options      Options
	source       *source
	scans        scans
	store        *payload.Store
	tree         *tree.Tree
	metadata     []lexer.Action  // the lines that are neither entries nor steps, such as set and partition
	droppedDirs  []*lexer.Action // the dir lines that transforms have dropped
	empty        bool            // The stream had no entry.
	usesTailsize bool            // The result of a rule depends on the block size.
	why          *pathTrace      // nil unless [Options.Why] is set
	provisioned  bool            // Programs have changed the tree.
	outputs      []string        // the paths that [Image.Check] was last given
}

// Resolve filters the input, provisions a root if the lines ask for one, builds
// the tree and applies the rules. The caller must close the image.
func Resolve(ctx context.Context, in Input, o Options) (*Image, error) {
	if o.Print == nil {
		o.Print = func(string) {}
	}
	if o.Warn == nil {
		o.Warn = func(string) {}
	}
	o.Warn = withoutRepeats(o.Warn)
	img := &Image{options: o}
	img.store = &payload.Store{
		Dirs:      o.PayloadDirs,
		AllowExec: o.AllowExec,
		Stdin:     o.Stdin,
		Stderr:    o.Stderr,
		Live:      o.LiveFiles,
		ListOnly:  o.ListOnly,
	}
	img.store.SetSpooling(o.Spooling)
	s, err := img.readInput(ctx, &in)
	if err != nil {
		img.Close()
		return nil, err
	}
	img.source = s
	if o.Why != "" {
		img.why = newPathTrace(o.Why)
	}
	if err := img.resolve(ctx, &in); err != nil {
		img.Close()
		return nil, s.explain(err)
	}
	return img, nil
}

// resolve does the work of [Resolve] once the inputs have been read.
func (img *Image) resolve(ctx context.Context, in *Input) error {
	steps, err := img.load(ctx, in)
	if err != nil {
		return err
	}
	if img.options.Check != nil {
		if err := img.options.Check(img); err != nil {
			return err
		}
	}
	if err := img.applySteps(ctx, steps); err != nil {
		return err
	}
	img.warnOfDroppedDirs()
	img.warnOfUnlabelled()
	o := &img.options
	fillTimes(img.tree.Root, o.Epoch)
	if o.Epoch != nil && !o.KeepTimes {
		clampTimes(img.tree.Root, *o.Epoch)
	}
	if img.provisioned && o.KeepTar != "" {
		if err := img.keepTar(ctx); err != nil {
			return err
		}
	}
	img.source.reportNeverMatching(o.Hint)
	if o.WarnUnused {
		img.source.reportUnused(o.Warn)
		for _, s := range steps {
			if s.Rule != nil && !s.Rule.Used {
				o.Warn(s.UnusedWarning())
			}
		}
	}
	if o.Digests {
		return img.addDigests(ctx)
	}
	return nil
}

// Root returns the root of the tree.
func (img *Image) Root() *tree.Node { return img.tree.Root }

// WriteTo writes the image as a plain stream: the lines that describe no entry, such as set
// and partition, and a line for every entry.
// Resolving that stream gives the same image again.
func (img *Image) WriteTo(w io.Writer) (int64, error) {
	if img.options.KeepTar == "" && img.provisioned {
		img.options.Warn("these lines name a provisioned root that is not kept; give --keep FILE to emit them later")
	}
	for _, name := range img.scans.piped {
		img.options.Warn("these lines name the image " + name + ", which is not kept; scan --keep FILE keeps it")
	}
	return lexer.Write(w, func(yield func(*lexer.Action) bool) {
		for i := range img.metadata {
			if !yield(&img.metadata[i]) {
				return
			}
		}
		// An empty stream must stay empty. With a line for the root, emit would accept the
		// output of a failed filter as an image of one directory.
		if !img.empty || img.tree.Root.Len() > 0 {
			img.tree.Root.AllLines()(yield)
		}
	})
}

// Read returns the paths of the files that the image was made from so far:
// inputs, includes, archives, payloads, and the directories that were scanned.
func (img *Image) Read() []string {
	paths := slices.Concat(img.source.opened, img.store.Dependencies(), img.scans.dirs)
	for n := range img.tree.Root.Inodes() {
		if n.Content != nil && n.Content.HostPath() != "" {
			paths = append(paths, n.Content.HostPath())
		}
	}
	return paths
}

// Close frees the temporary files of the image.
func (img *Image) Close() { img.store.Close() }

var errNothingToWrite = errors.New("the stream has nothing to write")

// errNeedsAllowExec returns the error for a line that runs programs without permission.
func errNeedsAllowExec(a *lexer.Action, what string) error {
	return a.Origin().Errorf("%s runs programs; give --allow-exec if you trust this stream", what)
}
