package emit

import (
	"os"
	"path/filepath"
	"slices"

	"mogrify/emit/infile"
)

// Spooling returns how a run with these outputs best keeps the inputs that it cannot read
// twice. It passes over any fault in the options, which [Check] reports.
func Spooling(outputs []Output, o Options) infile.Spooling {
	s := infile.Spooling{Jobs: o.jobs(), Portable: o.Portable, Cached: o.CacheDir != ""}
	o.Warn = nil
	for _, out := range outputs {
		path, hasDir := placeOf(out.Path)
		inSameDir := func(other string) bool { return filepath.Dir(other) == filepath.Dir(path) }
		if hasDir && !slices.ContainsFunc(s.Beside, inSameDir) {
			s.Beside = append(s.Beside, path)
		}
		if p, err := prepare(out, o); err == nil && s.Codec == nil {
			s.Codec = p.BlockCodec
		}
	}
	if s.Codec != nil {
		s.Jobs = o.spoolJobs(s.Codec)
	}
	return s
}

// placeOf returns the path that an output leads to. A pipe or a device has no directory
// that says anything about room.
func placeOf(output string) (path string, hasDir bool) {
	info, err := os.Stat(output)
	if output == "-" || err == nil && !info.Mode().IsRegular() && !info.IsDir() {
		return "", false
	}
	if target, err := filepath.EvalSymlinks(output); err == nil {
		return target, true
	}
	return filepath.Clean(output), true
}
