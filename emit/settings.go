package emit

import (
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/squashfs"
	"mogrify/lexer"
)

// SquashfsTuning holds the settings of squashfs that have no field in [Options].
type SquashfsTuning = squashfs.Tuning

// settingTables returns the settings of all formats.
func settingTables() (all []setting.Table) {
	for _, row := range formats(new(Options)) {
		if row.Settings != nil {
			all = append(all, row.Settings())
		}
	}
	return all
}

// formatsWith returns the names of the formats that accept word, which is an argument of -X.
func formatsWith(word string, all []setting.Table) (names []string) {
	for _, t := range all {
		if spec, _ := t.FindWord(word); spec != nil {
			names = append(names, t.Format)
		}
	}
	return names
}

// Tunings returns the syntax and the help text of each setting that [Options.Tuning] accepts.
func Tunings() (rows [][2]string) {
	all := settingTables()
	for _, t := range all {
		for _, spec := range t.Specs {
			name := t.WordName(&spec)
			formatNames := formatsWith(name, all)
			if formatNames[0] == t.Format { // A setting that several formats share is listed once.
				syntax := strings.TrimSuffix(name+"="+spec.Value, "=") // A switch has no value.
				help := strings.Join(formatNames, ", ") + ": " + spec.Help
				rows = append(rows, [2]string{syntax, help})
			}
		}
	}
	return rows
}

// checkTuning reports the first invalid argument of -X. It checks against all formats, and not only
// against those of the outputs.
func checkTuning(words []string) error {
	if len(words) == 0 {
		return nil
	}
	all := settingTables()
	var known []string
	resolver := setting.Resolver{Words: words}
	for _, t := range all {
		if _, err := resolver.Resolve(t); err != nil {
			return err
		}
		for _, spec := range t.Specs {
			known = append(known, t.WordName(&spec), t.Format+"."+spec.Name)
		}
	}
	for _, word := range words {
		if !resolver.Used(word) {
			name, _, _ := strings.Cut(word, "=")
			bareName := name[strings.LastIndexByte(name, '.')+1:]
			// Only some formats take these settings through -X, but each has a flag of the same name.
			if slices.Contains([]string{"comp", "level", "block-size"}, bareName) {
				return fmt.Errorf("-X %s: unknown setting; give the flag --%s", word, bareName)
			}
			return fmt.Errorf("-X %s: unknown setting%s", word, lexer.Suggest(name, known))
		}
	}
	return nil
}

// Unused returns a warning for each option that no output uses. It returns no warnings if [Check]
// would refuse an output.
func Unused(outputs []Output, o Options) (warnings []string) {
	o.Warn = nil // Stage calls prepare too, so its warnings would otherwise appear twice.
	var requests []*format.Request
	for _, out := range outputs {
		if _, err := chooseType(out, &o); err != nil {
			continue // An output with no image type, such as a report, uses none of these options.
		}
		w, err := prepare(out, o)
		if err != nil {
			return nil
		}
		requests = append(requests, w.request)
	}
	// check adds a warning if the user has given an option and no output uses it.
	check := func(given bool, option, why string, usesOption func(*format.Request) bool) {
		if given && !slices.ContainsFunc(requests, usesOption) {
			warnings = append(warnings, fmt.Sprintf("%s has no effect, since %s", option, why))
		}
	}
	compresses := o.Compression != "" && o.Compression != "none"
	check(compresses, "--comp", "the name of each output selects its compression",
		func(r *format.Request) bool { return r.Used.Compression })
	check(o.Level != 0, "--level", "no output is compressed", func(r *format.Request) bool { return r.Used.Level })
	check(o.BlockSize != 0, "-b", "no output has blocks", func(r *format.Request) bool { return r.Used.BlockSize })
	check(o.CacheSize != 0, "--cache-size", "there is no cache",
		func(*format.Request) bool { return o.CacheDir != "" })
	usesLayers := func(r *format.Request) bool { return r.Used.Layers }
	check(o.Layers != 0, "--layers", "no output is a container image", usesLayers)
	if o.Base != nil && !slices.ContainsFunc(requests, usesLayers) {
		warnings = append(warnings,
			"--base gives only its files, since no output is a container image; name one NAME.oci, or give -t oci")
	}
	for _, word := range o.Tuning {
		formatNames := formatsWith(word, settingTables())
		check(formatNames != nil, "-X "+word, "it is for "+listNames(formatNames),
			func(r *format.Request) bool { return r.Settings.Used(word) })
	}
	return warnings
}

// listNames returns a list such as "a, b and c".
func listNames(names []string) string {
	if len(names) < 2 {
		return strings.Join(names, "")
	}
	last := len(names) - 1
	return strings.Join(names[:last], ", ") + " and " + names[last]
}
