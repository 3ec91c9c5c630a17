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
	PayloadDirs []string // where payloads are looked for, in order; none is "."
	AllRoot     bool     // root owns all in the directories and images among the inputs
	AllowExec   bool     // let the stream run programs
	HostNames   bool     // look up owners and groups on the host too
	Epoch       *int64   // clamps all times, as SOURCE_DATE_EPOCH does
	KeepTimes   bool     // Epoch clamps no time, and only stands in for those that are missing
	BlockSize   int      // for the test tailsize
	Why         string   // a path to keep the history of; see [Image.Why]
	Digests     bool     // give each file the attribute sha256
	WarnUnused  bool     // warn of transforms and rules that matched nothing

	// ListOnly is for a caller that needs names and attributes, but no content or size,
	// and writes no image. Compressed archives are then not unpacked into TMPDIR.
	ListOnly bool

	// Spooling says how to keep the inputs that cannot be read twice, such as a tar on a
	// pipe. [emit.Spooling] suits it to the outputs.
	Spooling infile.Spooling

	// LiveFiles takes a file on the host that changes while it is read, with a
	// warning, as mksquashfs does. Otherwise that is an error.
	LiveFiles bool

	// Base, if set, is a container image that comes before all other input. One that
	// is written keeps its layers. "-" is the input's Stdin. Platform and Tag choose
	// among the container images in any input that has several.
	Base          string
	Platform, Tag string

	// Mounts has the mount points of the partitions of a disk among the inputs, by their
	// numbers. It goes before what the disk's fstab says.
	Mounts map[int]string

	// Overlays names those of the input files whose directories leave a directory or
	// a link as they find it. Each is a directory or an image.
	Overlays []string

	Companions []Companion // are written by [Image.Emit] with its outputs
	Protect    []string    // files that no output may replace, beside the inputs

	// Worker is a command line that leads to a call of [Work], which provisions
	// the root in a namespace. The default runs the program mogrify.
	Worker   []string
	CacheDir string // keeps bootstrapped roots and packages between builds
	Refresh  bool   // makes them anew
	KeepRoot string // a directory to provision in and to leave; otherwise memory
	KeepTar  string // a file to leave the provisioned root in, for the lines to name
	BuildDir string // what the scripts of features see as /builder/.build; otherwise the repository's
	Quiet    bool   // keep the stages and what scripts say from Stderr

	// Check, if set, is called when the stream is read and before any long
	// work. The image has no tree yet, but [Image.Check] works.
	Check func(*Image) error

	Print  func(text string)    // takes print operations and the logs of rules
	Warn   func(message string) // takes warnings
	Hint   func(message string) // if set, is told of each type or criterion that can never match
	Stdin  io.Reader            // is read by the commands of payloads
	Stderr io.Writer            // takes the stages of provisioning and what programs say
}

// An Image is a resolved tree, with all that is needed to write it.
type Image struct {
	options     Options
	source      *source
	scans       scans
	store       *payload.Store
	tree        *tree.Tree
	carried     []lexer.Action  // the lines that are neither entries nor steps
	droppedDirs []*lexer.Action // the dir lines that transforms have dropped
	empty       bool            // the stream had no entry
	testsTails  bool            // a rule goes by the block size
	why         *inquiry
	provisioned bool     // programs have changed the tree
	outputs     []string // the paths that [Image.Check] was last given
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
	o.Warn = once(o.Warn)
	img := &Image{options: o, store: &payload.Store{Dirs: o.PayloadDirs, AllowExec: o.AllowExec, Stdin: o.Stdin, Stderr: o.Stderr, Live: o.LiveFiles}}
	img.store.ListOnly = o.ListOnly
	img.store.SetSpooling(o.Spooling)
	s, err := img.read(ctx, &in)
	if err != nil {
		img.Close()
		return nil, err
	}
	img.source = s
	if o.Why != "" {
		img.why = newInquiry(o.Why)
	}
	if err := img.resolve(ctx, &in); err != nil {
		img.Close()
		return nil, s.explain(err)
	}
	return img, nil
}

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
	if err := img.takeSteps(ctx, steps); err != nil {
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
				o.Warn(s.Unused())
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

// WriteTo writes the image as a plain stream: the lines that are carried along,
// and one for every entry. Resolving that gives the same image again.
func (img *Image) WriteTo(w io.Writer) (int64, error) {
	if img.options.KeepTar == "" && img.provisioned {
		img.options.Warn("these lines name a provisioned root that is not kept; give --keep FILE to emit them later")
	}
	for _, name := range img.scans.piped {
		img.options.Warn("these lines name the image " + name + ", which is not kept; scan --keep FILE keeps it")
	}
	return lexer.Write(w, func(yield func(*lexer.Action) bool) {
		for i := range img.carried {
			if !yield(&img.carried[i]) {
				return
			}
		}
		if !img.empty || img.tree.Root.Len() > 0 { // or emit would take what a failed filter left for an image of one directory
			img.tree.Root.AllLines()(yield)
		}
	})
}

// Read returns the paths of the files that the image was made from so far:
// inputs, includes, archives, payloads, and the directories that were scanned.
func (img *Image) Read() []string {
	paths := slices.Concat(img.source.opened, img.store.Found(), img.scans.dirs)
	for n := range img.tree.Root.Inodes() {
		if n.Content != nil && n.Content.HostPath() != "" {
			paths = append(paths, n.Content.HostPath())
		}
	}
	return paths
}

// Close frees the temporary files of the image.
func (img *Image) Close() { img.store.Close() }

var errNothing = errors.New("the stream has nothing to write")

// needConsent is the error for something that runs programs.
func needConsent(a *lexer.Action, what string) error {
	return a.Origin().Errorf("%s runs programs; give --allow-exec if you trust this stream", what)
}
