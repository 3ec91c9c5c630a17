package main

import (
	"cmp"
	"fmt"
	"os"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/mogrify"
)

func resolveCommand() command {
	return command{
		name:    "resolve",
		usage:   "[OPTION]... [FILE...]",
		summary: "print the plain tree that emit would write",
		about: `Filters the lines, provisions a root if they ask for one, builds the tree and
applies the rules. Prints one line for each entry, sorted, with numeric owners
and no rules left. A FILE may be a directory or an image, and then stands for
its scan.`,
		tables: environment,
		examples: []example{
			{"See what the rules leave", "mogrify resolve root.p5m slim.p5m | less"},
			{"Ask why a file is as it is, or is missing", "mogrify resolve --why usr/bin/ping root.p5m slim.p5m site.mog"},
		},
		printsLines: always,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(resolveFlags)
			flags.Var(single{&f.options.Why}, "why", "list each line, transform and rule that touched `PATH`")
			flags.BoolVar(&f.options.Digests, "sha256", false, "add the hash of each file's content, for diff")
			flags.Var(fileName{&f.options.KeepTar}, "keep", "leave a provisioned root in the tar `FILE`, for the lines to name")
			f.declare(flags)
			target := flags.String("dep-target", "", "the `NAME` of the rule's target for -M (default: its FILE less .d)")
			return func(s *session, args []string) error { return f.run(s, args, *target) }
		},
	}
}

// resolveFlags are those that resolve and emit share.
type resolveFlags struct {
	inputFlags
	options   mogrify.Options
	blockSize int64
	overlays  overlays
}

func (f *resolveFlags) declare(flags *pflag.FlagSet) {
	f.inputFlags.declare(flags)
	o := &f.options
	flags.StringArrayVarP(&o.PayloadDirs, "payload-dir", "d", nil, "look for payloads in `DIR`; several are tried in order (default: .)")
	flags.VarP(size{&f.blockSize}, "block-size", "b", "the block `SIZE` of squashfs, and for the test tailsize, 4K to 1M (default: 128K); the largest cluster of EROFS (default: 64K)")
	flags.BoolVar(&o.AllRoot, "all-root", false, "make root the owner and group of all in the directories and images among the inputs")
	f.overlays.flags = flags
	flags.Var(&f.overlays, "overlay", "like a FILE, but the directories of `DIR` leave a directory or a link as they find it")
	declareChoice(flags, &o.Platform, &o.Tag)
	declareMounts(flags, &o.Mounts)
	flags.BoolVar(&o.HostNames, "host-names", false, "look up owners and groups on the host too")
	flags.BoolVar(&o.AllowExec, "allow-exec", false, "let the stream run programs: scripts, packages, artifacts, exec()")
	flags.StringVar(&o.CacheDir, "cache", os.Getenv(cacheVariable), "keep compressed blocks, roots and packages in `DIR`")
	flags.Lookup("cache").DefValue = ""
	flags.BoolVar(&o.Refresh, "refresh", false, "bootstrap and install anew, whatever the cache holds")
	flags.StringVar(&o.KeepRoot, "keep-root", "", "provision in the new directory `DIR`, and leave it for a look")
}

const (
	cacheVariable = "MOGRIFY_CACHE"
	epochVariable = "SOURCE_DATE_EPOCH"
)

func environment() []table {
	return environmentWith("seconds since 1970; no time in the image is later")
}

func environmentWith(epochHelp string) []table {
	return []table{{"Environment", [][2]string{
		{cacheVariable, "the default of --cache"},
		{epochVariable, epochHelp},
		{"TMPDIR", "where a compressed archive is unpacked, and scratch files go"},
	}}}
}

// sourceDateEpoch returns nil if the variable is not set.
func sourceDateEpoch() (*int64, error) {
	text := os.Getenv(epochVariable)
	if text == "" {
		return nil, nil
	}
	seconds, err := strconv.ParseUint(text, 10, 63)
	if err != nil {
		return nil, fmt.Errorf("%s is %q, which is not a number of seconds", epochVariable, text)
	}
	return new(int64(seconds)), nil
}

// resolve is [mogrify.Resolve] with what the process and its environment add.
func (s *session) resolve(in mogrify.Input, o mogrify.Options) (_ *mogrify.Image, err error) {
	if o.Epoch == nil {
		if o.Epoch, err = sourceDateEpoch(); err != nil {
			return nil, err
		}
	}
	if self, err := os.Executable(); err == nil {
		o.Worker = []string{self, workerFlag}
	}
	if o.Print == nil { // stdout may be the stream or the image
		o.Print = func(text string) { _, _ = fmt.Fprintln(s.stderr, text) }
	}
	o.Warn, o.Hint, o.Stderr = s.warn, s.hinter(), s.stderr
	check := o.Check
	o.Check = func(img *mogrify.Image) error {
		s.catchSignals()
		if check != nil {
			return check(img)
		}
		return nil
	}
	return mogrify.Resolve(s.context(), in, o)
}

// resolve resolves files for a run that writes the targets.
func (f *resolveFlags) resolve(s *session, files []string, targets ...string) (*mogrify.Image, error) {
	files = f.overlays.among(files, f.options.Base != "")
	f.options.Overlays = f.overlays.names
	defer s.warnUnread(files)
	return f.open(s, files, targets...)
}

// open is resolve for some of the inputs of a run.
func (f *resolveFlags) open(s *session, files []string, targets ...string) (*mogrify.Image, error) {
	in, err := f.input(s, files)
	if err != nil {
		return nil, err
	}
	o := f.options
	if slices.Contains(o.PayloadDirs, "") {
		return nil, fmt.Errorf("-d: %w", errEmptyName)
	}
	o.WarnUnused, o.BlockSize = f.warnUnused, f.blockBytes()
	if f.depfile != "" {
		o.Companions = append(o.Companions, depfile(f.depfile, o.BuildDir, targets...))
	}
	if readsStdin(files) || o.Base == "-" {
		o.Protect = []string{stdinPath}
	} else {
		o.Stdin = s.stdin
	}
	img, err := s.resolve(in, o)
	return img, suggestCompiler(err)
}

func (f *resolveFlags) blockBytes() int { return int(min(f.blockSize, 1<<30)) }

func (f *resolveFlags) run(s *session, files []string, target string) error {
	// Without outputs, Check and Emit see to the depfile alone.
	o := emit.Options{Stdout: s.out(), BlockSize: f.blockBytes()}
	if err := cmp.Or(emit.Check(emit.Output{Path: "-"}, o), checkBesideStdout(f.depfile, f.options.KeepTar)); err != nil {
		return err
	}
	f.options.Check = func(img *mogrify.Image) error { return img.Check(nil, o) }
	img, err := f.resolve(s, files, target)
	if err != nil {
		return err
	}
	defer img.Close()
	if err := f.print(s, img); err != nil {
		return err
	}
	_, err = img.Emit(s.context(), nil, o)
	return err
}

func (f *resolveFlags) print(s *session, img *mogrify.Image) error {
	if f.options.Why != "" {
		return s.print(strings.Join(img.Why(), "\n") + "\n")
	}
	out, err := s.interruptibleStdout()
	if err == nil {
		_, err = img.WriteTo(out)
	}
	return err
}

// workerFlag makes the program the worker that provisions a root.
const workerFlag = "--worker"

func work(s *session) error {
	if err := mogrify.Work(s.context(), s.stdin, s.stderr); err != nil {
		return errReported
	}
	return nil
}
