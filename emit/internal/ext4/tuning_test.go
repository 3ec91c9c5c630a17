package ext4

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/sample"
)

func TestReservedBlocksSurviveTheirText(t *testing.T) {
	r := sample.Rand(0)
	for range 10000 {
		blocks := 1 + r.Uint32N(sample.Pick[uint32](r, 100, 1<<20, 1<<32-1))
		old := &superblock{BlocksCountLo: blocks, RBlocksCountLo: r.Uint32N(blocks/2 + 1)}
		again := &superblock{BlocksCountLo: blocks}
		sample.Check(t, setReserved(again, getReserved(old)))
		if again.RBlocksCountLo != old.RBlocksCountLo {
			t.Fatalf("%d of %d blocks are %s, which gives %d",
				old.RBlocksCountLo, blocks, getReserved(old), again.RBlocksCountLo)
		}
	}
}

func TestOnlyTunedFieldsAreSettings(t *testing.T) {
	s := &superblock{BlocksCountLo: 12345}
	s.setDefaults()
	sample.Check(t, Tuning{"reserved": "1%", "errors": "continue", "default-options": "none"}.apply(s))
	want := []storedSetting{{"reserved", "1%"}, {"default-options", "none"}}
	if d := cmp.Diff(want, s.nonDefaultSettings(), cmp.AllowUnexported(storedSetting{})); d != "" {
		t.Errorf("(-want +got):\n%s", d)
	}
}
