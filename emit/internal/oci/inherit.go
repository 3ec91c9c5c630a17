package oci

import (
	"bytes"
	"maps"
	"slices"
)

// osFields are the fields of a platform that no setting gives. Both a
// configuration and an index may have them.
var osFields = [...]string{"os.version", "os.features"}

// inheritConfig returns the text of the new configuration. It is the base's configuration, changed
// only where c differs from what the base's set lines say. If the configuration lacks one of
// the osFields, that field is taken from the platform that an index lists for the base.
func (b *Base) inheritConfig(c *config) []byte {
	merged := merge(parseObject(encode(c)), b.described, b.raw)
	merged = merged.withDefaults(b.listedPlatform.only(osFields[:]...))
	return encode(&merged)
}

// inheritPlatform returns p with the additional fields of the base's platform, such as os.version.
func (b *Base) inheritPlatform(p platform) *indexPlatform {
	return &indexPlatform{platform: p, raw: b.raw.only(osFields[:]...).withDefaults(b.listedPlatform)}
}

// annotate adds the digest of the base to the annotations, unless a line has already set that annotation.
func (b *Base) annotate(annotations map[string]string) map[string]string {
	if b.digest == "" {
		return annotations
	}
	all := map[string]string{annotationBaseDigest: string(b.digest)}
	maps.Copy(all, annotations)
	return all
}

// merge makes a three-way merge of a configuration. Its arguments are raw, the base's configuration as
// it was read; described, the part of raw that the base's set lines express; and wanted, the result of
// all lines.
//
// If a field is equal in wanted and described, no line has changed it. The field then keeps its
// raw text, including anything that set lines cannot express.
func merge(wanted, described, raw object) object {
	merged := slices.Clone(wanted)
	for i, f := range merged {
		before, original := described.get(f.name), raw.get(f.name)
		switch {
		case f.name == "config" || f.name == "rootfs": // These objects are merged field by field.
			inner := merge(parseObject(f.value), parseObject(before), parseObject(original))
			merged[i].value = encode(&inner)
		case original != nil && bytes.Equal(f.value, before):
			merged[i].value = original
		}
	}
	// The fields that no line expresses are kept. A field that is in described but not in wanted was
	// removed by a line or a transform, and stays out.
	return merged.withDefaults(raw.without(described))
}
