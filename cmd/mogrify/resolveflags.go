package main

import (
	"fmt"
	"os"
	"slices"

	"github.com/spf13/pflag"

	"mogrify/mogrify"
)

// resolveFlags are the flags of every command that builds a tree.
type resolveFlags struct {
	inputFlags
	options   mogrify.Options
	blockSize int64
	overlays  overlayFlag
}

func (f *resolveFlags) declare(flags *pflag.FlagSet) {
	f.inputFlags.declare(flags)
	o := &f.options
	flags.StringArrayVarP(&o.PayloadDirs, "payload-dir", "d", nil,
		"look for payloads in `DIR` (default: .); may be repeated")
	flags.VarP(sizeFlag{&f.blockSize}, "block-size", "b",
		"the `SIZE` of a squashfs block (default: 128K) or of the largest EROFS cluster (default: 64K)")
	flags.BoolVar(&o.AllRoot, "all-root", false, "make every scanned file owned by root")
	f.overlays.flags = flags // --overlay asks the flag set how many files came before it.
	flags.Var(&f.overlays, "overlay", "add `DIR`, but keep existing directories and links")
	declarePlatformAndTag(flags, &o.Platform, &o.Tag)
	declareMounts(flags, &o.Mounts)
	flags.BoolVar(&o.HostNames, "host-names", false, "look up owners and groups on the host too")
	flags.BoolVar(&o.AllowExec, "allow-exec", false, "let the stream run scripts and other programs")
	flags.StringVar(&o.CacheDir, "cache", os.Getenv(cacheVariable),
		"keep compressed blocks, roots and packages in `DIR`")
	flags.BoolVar(&o.Refresh, "refresh", false, "bootstrap and install again, even if cached")
	flags.StringVar(&o.KeepRoot, "keep-root", "", "build the root in the new directory `DIR`, and keep it")
}

// blockBytes returns the value of -b. A huge value is cut to 1G, so that it fits in a 32-bit int.
func (f *resolveFlags) blockBytes() int { return int(min(f.blockSize, 1<<30)) }

// resolve builds one image from all the inputs of the command line: the files and the overlays.
// If a depfile is written, it lists targets as the outputs that depend on those inputs.
func (f *resolveFlags) resolve(s *session, files []string, targets ...string) (*mogrify.Image, error) {
	files = f.overlays.insertInto(files, f.options.Base != "")
	f.options.Overlays = f.overlays.names
	defer s.warnOfUnreadStdin(files)
	return f.open(s, files, targets...)
}

// open builds an image from the given files alone. Unlike [resolveFlags.resolve], it does not
// change f, so several calls may run at the same time.
func (f *resolveFlags) open(s *session, files []string, targets ...string) (*mogrify.Image, error) {
	in, err := f.input(s, files)
	if err != nil {
		return nil, err
	}
	o := f.options
	if slices.Contains(o.PayloadDirs, "") {
		return nil, fmt.Errorf("-d: %w", errEmptyName)
	}
	o.WarnUnused = f.warnUnused
	o.BlockSize = f.blockBytes()
	if f.depfile != "" {
		o.Companions = append(o.Companions, depfileCompanion(f.depfile, o.BuildDir, targets...))
	}
	if readsStdin(files) || o.Base == "-" {
		o.Protect = []string{stdinPath} // No output may replace the file that stdin is redirected from.
	} else {
		o.Stdin = s.stdin // No input comes from stdin, so the program of a payload.command may read it.
	}
	img, err := s.resolve(in, o)
	return img, suggestCompiler(err)
}

// resolve calls [mogrify.Resolve], with the options that come from the process and its environment.
func (s *session) resolve(in mogrify.Input, o mogrify.Options) (_ *mogrify.Image, err error) {
	if o.Epoch == nil {
		o.Epoch, err = sourceDateEpoch()
		if err != nil {
			return nil, err
		}
	}
	o.Worker = workerCommand()
	if o.Print == nil { // Print operations go to stderr, since stdout may carry the stream or the image.
		o.Print = func(text string) { _, _ = fmt.Fprintln(s.stderr, text) }
	}
	o.Warn = s.warn
	o.Hint = s.terminalWarner()
	o.Stderr = s.stderr
	// Signals are caught in Check, which Resolve calls once the input has been read. They are not caught
	// earlier, so that a signal ends the run at once while the run waits for input.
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
