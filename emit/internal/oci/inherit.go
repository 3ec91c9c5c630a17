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
// the osFields, that field is taken from the base's descriptor in the index of its source.
func (b *Base) inheritConfig(c *config) []byte {
	merged := merge(parseObject(encode(c)), b.fromLines, b.rawConfig)
	merged = merged.withDefaults(b.listedPlatform.only(osFields[:]...))
	return encode(&merged)
}

// inheritPlatform returns p with the additional fields of the base's platform, such as os.version.
func (b *Base) inheritPlatform(p platform) *indexPlatform {
	return &indexPlatform{platform: p, raw: b.rawConfig.only(osFields[:]...).withDefaults(b.listedPlatform)}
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

// merge makes a three-way merge of a configuration:
//
//   - newConfig is the result of all set lines;
//   - baseFromLines is the part of the base's configuration that the base's own set lines express;
//   - baseRaw is the base's whole configuration, as it was read.
//
// If a field is equal in newConfig and baseFromLines, no line has changed it. The field then keeps its
// text from baseRaw, including anything that set lines cannot express.
func merge(newConfig, baseFromLines, baseRaw object) object {
	merged := slices.Clone(newConfig)
	for i, f := range merged {
		before, original := baseFromLines.get(f.name), baseRaw.get(f.name)
		switch {
		case f.name == "config" || f.name == "rootfs": // These objects are merged field by field.
			inner := merge(parseObject(f.value), parseObject(before), parseObject(original))
			merged[i].value = encode(&inner)
		case original != nil && bytes.Equal(f.value, before):
			merged[i].value = original
		}
	}
	// The fields that no line expresses are kept. A field that is in baseFromLines but not in newConfig was
	// removed by a line or a transform, and stays out.
	return merged.withDefaults(baseRaw.without(baseFromLines))
}
