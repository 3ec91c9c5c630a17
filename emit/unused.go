package emit

import (
	"fmt"
	"slices"
	"strings"
)

// Unused returns a warning for each option that none of the outputs has a use
// for. It passes over outputs that [Check] would refuse.
func Unused(outputs []Output, o Options) (warnings []string) {
	var requests []*request
	for _, out := range outputs {
		if r, err := newRequest(out, o); err == nil {
			requests = append(requests, r)
		}
	}
	check := func(given bool, option, why string, uses func(*request) bool) {
		if given && !slices.ContainsFunc(requests, uses) {
			warnings = append(warnings, fmt.Sprintf("%s has no effect, since %s", option, why))
		}
	}
	check(o.Compression != "" && o.Compression != "none", "--comp", "the name of each output tells how it is compressed", func(r *request) bool {
		return r.compressesBlocks() || r.compression == o.Compression
	})
	check(o.Level != 0, "--level", "no output is compressed", func(r *request) bool {
		return r.compressesBlocks() && o.Compression != "none" || r.compression != ""
	})
	check(o.BlockSize != 0, "-b", "no output has blocks", (*request).compressesBlocks)
	check(o.CacheSize != 0, "--cache-size", "there is no cache", func(r *request) bool { return r.CacheDir != "" })
	check(o.Layers != 0, "--layers", "no output is a container image", (*request).isContainer)
	if o.Base != nil && !slices.ContainsFunc(requests, (*request).isContainer) {
		warnings = append(warnings, "--base gives only its files, since no output is a container image; name one NAME.oci, or give -t oci")
	}
	for _, word := range o.Tuning {
		k, err := new(tuning).find(word)
		check(err == nil, "-X "+word, "it is for "+strings.Join(k.types, " and "), func(r *request) bool {
			return slices.ContainsFunc(k.types, r.writes)
		})
	}
	return warnings
}

func (r *request) compressesBlocks() bool { return r.writes("squashfs") || r.writes("erofs") }
