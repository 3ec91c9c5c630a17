package oci

import (
	"bytes"
	"maps"
	"slices"
)

// osFields are the fields of a platform that no setting gives. Both a
// configuration and an index may have them.
var osFields = [...]string{"os.version", "os.features"}

// inheritConfig returns the text of a configuration that is the base's, changed
// only where c differs from what the set lines of the base say.
func (b *Base) inheritConfig(c *config) []byte {
	merged := merge(parseObject(encode(c)), b.described, b.stored)
	merged = merged.completedBy(b.listedAs.only(osFields[:]...))
	return encode(&merged)
}

// inheritPlatform returns p with the other fields that the base's platform has.
func (b *Base) inheritPlatform(p platform) *indexPlatform {
	return &indexPlatform{platform: p, stored: b.stored.only(osFields[:]...).completedBy(b.listedAs)}
}

// annotate returns the annotations with the digest of the base, unless a line has given one.
func (b *Base) annotate(annotations map[string]string) map[string]string {
	if b.digest == "" {
		return annotations
	}
	all := map[string]string{annotationBaseDigest: string(b.digest)}
	maps.Copy(all, annotations)
	return all
}

// merge makes a three-way merge. Described is what the lines of a base make of
// its stored fields, and wanted is what all lines make.
func merge(wanted, described, stored object) object {
	merged := slices.Clone(wanted)
	for i, f := range merged {
		before, original := described.get(f.name), stored.get(f.name)
		switch {
		case f.name == "config" || f.name == "rootfs":
			inner := merge(parseObject(f.value), parseObject(before), parseObject(original))
			merged[i].value = encode(&inner)
		case original != nil && bytes.Equal(f.value, before):
			merged[i].value = original
		}
	}
	// A field that is described and not wanted was removed by a line or a transform.
	return merged.completedBy(stored.without(described))
}
