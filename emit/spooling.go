package emit

import (
	"os"
	"path/filepath"
	"slices"

	"mogrify/emit/infile"
	"mogrify/emit/internal/blocks"
)

// Spooling chooses the directories and the codec of the spool, to suit the given outputs. The spool is
// temporary storage for inputs that cannot be read twice, such as pipes. Spooling ignores errors in the
// options, since [Check] reports them.
func Spooling(outputs []Output, o Options) infile.Spooling {
	s := infile.Spooling{Jobs: o.jobs(), Portable: o.Portable, Cached: o.CacheDir != ""}
	o.Warn = nil // Stage calls prepare again, and each warning should appear only once.
	for _, out := range outputs {
		path, hasDir := resolveOutput(out.Path)
		inSameDir := func(other string) bool { return filepath.Dir(other) == filepath.Dir(path) }
		if hasDir && !slices.ContainsFunc(s.Beside, inSameDir) {
			s.Beside = append(s.Beside, path)
		}
		// The inputs are kept in the codec of the first output that can copy compressed blocks.
		if w, err := prepare(out, o); err == nil && s.Codec == nil {
			s.Codec = w.BlockCodec
		}
	}
	if s.Codec != nil {
		shared, perWorker := s.Needs()
		s.Jobs = blocks.Budget{Limit: o.memoryLimit()}.Workers(s.Jobs, shared, perWorker)
	}
	return s
}

// spoolingBeside returns options that keep unpacked inputs in TMPDIR, or in the directory of output if
// TMPDIR has no room.
func spoolingBeside(output string) infile.Spooling {
	if path, hasDir := resolveOutput(output); hasDir {
		return infile.Spooling{Beside: []string{path}}
	}
	return infile.Spooling{}
}

// resolveOutput returns the path of an output with its symlinks resolved. The result hasDir is
// false for a pipe or a device, whose directory says nothing about where there is free space.
func resolveOutput(output string) (path string, hasDir bool) {
	info, err := os.Stat(output)
	if output == "-" || err == nil && !info.Mode().IsRegular() && !info.IsDir() {
		return "", false
	}
	if target, err := filepath.EvalSymlinks(output); err == nil {
		return target, true
	}
	return filepath.Clean(output), true
}
