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

// SquashfsTuning is the settings of squashfs that have no field in [Options].
type SquashfsTuning = squashfs.Tuning

// tables returns the settings of all formats.
func tables() (all []setting.Table) {
	for _, row := range formats(new(Options)) {
		if row.Settings != nil {
			all = append(all, row.Settings())
		}
	}
	return all
}

// formatsWith returns the formats that have the setting of a word of -X.
func formatsWith(word string, all []setting.Table) (names []string) {
	for _, t := range all {
		if spec, _ := t.FindWord(word); spec != nil {
			names = append(names, t.Format)
		}
	}
	return names
}

// Tunings returns the form and the meaning of each word of [Options.Tuning].
func Tunings() (rows [][2]string) {
	all := tables()
	for _, t := range all {
		for _, spec := range t.Specs {
			name := t.WordName(&spec)
			if users := formatsWith(name, all); users[0] == t.Format {
				rows = append(rows, [2]string{strings.TrimSuffix(name+"="+spec.Value, "="), strings.Join(users, ", ") + ": " + spec.Help})
			}
		}
	}
	return rows
}

// checkWords reports the first word of -X that is wrong, whatever the outputs are.
func checkWords(words []string) error {
	if len(words) == 0 {
		return nil
	}
	all := tables()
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
		if name, _, _ := strings.Cut(word, "="); !resolver.Used(word) {
			if last := name[strings.LastIndexByte(name, '.')+1:]; slices.Contains([]string{"comp", "level", "block-size"}, last) {
				return fmt.Errorf("-X %s: unknown setting; give the flag --%s", word, last)
			}
			return fmt.Errorf("-X %s: unknown setting%s", word, lexer.Suggest(name, known))
		}
	}
	return nil
}

// Unused returns a warning for each option that none of the outputs has a use
// for. It returns none if [Check] would refuse an output.
func Unused(outputs []Output, o Options) (warnings []string) {
	o.Warn = nil
	var requests []*format.Request
	for _, out := range outputs {
		if _, err := chooseKind(out, &o); err != nil {
			continue // It is a report.
		}
		p, err := prepare(out, o)
		if err != nil {
			return nil
		}
		requests = append(requests, p.request)
	}
	check := func(given bool, option, why string, uses func(*format.Request) bool) {
		if given && !slices.ContainsFunc(requests, uses) {
			warnings = append(warnings, fmt.Sprintf("%s has no effect, since %s", option, why))
		}
	}
	compresses := o.Compression != "" && o.Compression != "none"
	check(compresses, "--comp", "the name of each output tells how it is compressed", func(r *format.Request) bool { return r.Used.Compression })
	check(o.Level != 0, "--level", "no output is compressed", func(r *format.Request) bool { return r.Used.Level })
	check(o.BlockSize != 0, "-b", "no output has blocks", func(r *format.Request) bool { return r.Used.BlockSize })
	check(o.CacheSize != 0, "--cache-size", "there is no cache", func(*format.Request) bool { return o.CacheDir != "" })
	check(o.Layers != 0, "--layers", "no output is a container image", func(r *format.Request) bool { return r.Used.Layers })
	if o.Base != nil && !slices.ContainsFunc(requests, func(r *format.Request) bool { return r.Used.Layers }) {
		warnings = append(warnings, "--base gives only its files, since no output is a container image; name one NAME.oci, or give -t oci")
	}
	for _, word := range o.Tuning {
		users := formatsWith(word, tables())
		check(users != nil, "-X "+word, "it is for "+listNames(users), func(r *format.Request) bool { return r.Settings.Used(word) })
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
