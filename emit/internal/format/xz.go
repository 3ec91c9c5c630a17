package format

import (
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/setting"
)

// XZTuning has the settings that tune how xz searches and models its input. They affect the size of
// the output and the time to compress it, but a decoder needs no larger dictionary or extra filter for them.
type XZTuning struct {
	Extreme    bool
	LC, LP, PB setting.Number // the literal context bits, literal position bits and position bits
}

// Specs returns the settings that fill t. They accept any number up to 255, since package codec checks
// the real limits.
func (t *XZTuning) Specs() []setting.Spec {
	return []setting.Spec{
		{Name: "extreme", Short: true, Field: setting.Switch(&t.Extreme), Help: "with xz, search harder"},
		{
			Name: "lc", Value: "N", Short: true, Field: setting.Optional(&t.LC, 255),
			Help: "the literal context bits of xz (default: 3)",
		},
		{
			Name: "lp", Value: "N", Short: true, Field: setting.Optional(&t.LP, 255),
			Help: "the literal position bits of xz (default: 0)",
		},
		{
			Name: "pb", Value: "N", Short: true, Field: setting.Optional(&t.PB, 255),
			Help: "the position bits of xz (default: 2)",
		},
	}
}

// Apply returns a copy of s with t's tuning added. If only some of LC, LP and PB are set, the others
// get xz's defaults.
func (t *XZTuning) Apply(s codec.Settings) codec.Settings {
	s.Extreme = t.Extreme
	if t.LC.IsSet || t.LP.IsSet || t.PB.IsSet {
		s.Model = &codec.Model{LC: int(t.LC.Or(3)), LP: int(t.LP.Or(0)), PB: int(t.PB.Or(2))}
	}
	return s
}
