package ext4

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
)

// A Tuning has values for the fields of the superblock that tune2fs sets, and that have
// no effect on the layout. The keys are the names of their settings.
type Tuning map[string]string

// A tunable converts between a field of the superblock and the text of its setting.
type tunable struct {
	name, value, help string // as in [setting.Spec]
	get               func(s *superblock) string
	set               func(s *superblock, text string) error
}

var tunables = []tunable{
	{"reserved", "PERCENT", "the share of the blocks that only root may use (default: 5%)", getReserved, setReserved},
	numberTunable("reserved-uid", "a user who may also use the reserved blocks",
		func(s *superblock) *uint16 { return &s.DefResuid }),
	numberTunable("reserved-gid", "a group that may also use the reserved blocks",
		func(s *superblock) *uint16 { return &s.DefResgid }),
	{"errors", "ACTION", "continue, remount-ro or panic, when Linux finds an error", getErrors, setErrors},
	numberTunable("max-mount-count", "have e2fsck check it after this many mounts",
		func(s *superblock) *int16 { return &s.MaxMntCount }),
	numberTunable("check-interval", "have e2fsck check it after this many seconds",
		func(s *superblock) *uint32 { return &s.Checkinterval }),
	{"default-options", "LIST", "mount options, as for tune2fs -o (default: user_xattr,acl)", getOptions, setOptions},
	textTunable("extra-options", "further mount options, as for tune2fs -E mount_opts",
		func(s *superblock) []byte { return s.MountOpts[:] }),
	textTunable("last-mounted", "the directory on which it was last mounted",
		func(s *superblock) []byte { return s.LastMounted[:] }),
	numberTunable("stride", "the blocks in a chunk of a RAID",
		func(s *superblock) *uint16 { return &s.RaidStride }),
	numberTunable("stripe-width", "the blocks in a stripe of a RAID",
		func(s *superblock) *uint32 { return &s.RaidStripeWidth }),
}

// setDefaults gives the tunable fields the values that mke2fs gives them. The block count must already be set.
func (s *superblock) setDefaults() {
	const reservedPercent = 5
	s.setReservedBlocks(s.blocks() * reservedPercent / 100)
	s.Errors, s.MaxMntCount = errorsContinue, -1 // With -1, no number of mounts forces a check.
	s.DefaultMountOpts = mountUserXattr | mountACL
}

// apply sets each field of the superblock for which t has a value.
func (t Tuning) apply(s *superblock) error {
	for _, row := range tunables {
		if text, ok := t[row.name]; ok {
			if err := row.set(s, text); err != nil {
				return fmt.Errorf("%s: %w", row.name, err)
			}
		}
	}
	return nil
}

// specs returns a setting for each tunable. The setting stores its text in t, and checks the text by applying it
// to a scratch superblock.
func (t Tuning) specs() (specs []setting.Spec) {
	for _, row := range tunables {
		set := func(g setting.Given) error {
			t[row.name] = strings.Join(g.Values, ",")
			return row.set(new(superblock), t[row.name])
		}
		specs = append(specs, setting.Spec{
			Name: row.name, Value: row.value, Help: row.help, Many: row.value == "LIST", Field: setting.Func(set),
		})
	}
	return specs
}

// nonDefaultSettings returns the settings for the tunable fields that differ from their defaults.
func (s *superblock) nonDefaultSettings() (settings []storedSetting) {
	plain := &superblock{BlocksCountLo: s.BlocksCountLo, BlocksCountHi: s.BlocksCountHi}
	plain.setDefaults()
	for _, row := range tunables {
		if text := row.get(s); text != row.get(plain) {
			settings = append(settings, storedSetting{row.name, text})
		}
	}
	return settings
}

func numberTunable[N int16 | uint16 | uint32](name, help string, field func(*superblock) *N) tunable {
	get := func(s *superblock) string { return fmt.Sprint(*field(s)) }
	set := func(s *superblock, text string) error {
		n, err := strconv.ParseInt(text, 10, 64)
		if err != nil || int64(N(n)) != n {
			return errors.New("it must be a whole number that fits in the superblock")
		}
		*field(s) = N(n)
		return nil
	}
	return tunable{name, "N", help, get, set}
}

func textTunable(name, help string, field func(*superblock) []byte) tunable {
	get := func(s *superblock) string {
		text, _, _ := bytes.Cut(field(s), []byte{0})
		return string(text)
	}
	set := func(s *superblock, text string) error {
		if len(text) > len(field(s)) {
			return fmt.Errorf("it must have at most %d bytes", len(field(s)))
		}
		copy(field(s), text)
		return nil
	}
	return tunable{name, "TEXT", help, get, set}
}

func (s *superblock) blocks() int64 { return int64(s.BlocksCountHi)<<32 | int64(s.BlocksCountLo) }

func (s *superblock) setReservedBlocks(count int64) {
	s.RBlocksCountLo, s.RBlocksCountHi = uint32(count), uint32(count>>32)
}

// maxReservedPercent is the most that e2fsck accepts.
const maxReservedPercent = 50

func shareOf(blocks int64, percent float64) int64 { return int64(float64(blocks) * percent / 100) }

// getReserved returns the shortest percentage that gives the same number of blocks.
func getReserved(s *superblock) string {
	count := uint64(s.RBlocksCountHi)<<32 | uint64(s.RBlocksCountLo)
	reserved := int64(min(count, uint64(s.blocks()/2))) // Half is maxReservedPercent.
	exact := 100 * float64(reserved) / float64(s.blocks())
	percent := exact
	for scale := 1.0; scale < 1e12; scale *= 10 { // Each round allows one more decimal place.
		percent = math.Ceil(exact*scale) / scale
		if shareOf(s.blocks(), percent) == reserved {
			break
		}
	}
	return strconv.FormatFloat(min(percent, maxReservedPercent), 'f', -1, 64) + "%"
}

func setReserved(s *superblock, text string) error {
	number, isPercent := strings.CutSuffix(text, "%")
	percent, err := strconv.ParseFloat(number, 64)
	isInRange := percent >= 0 && percent <= maxReservedPercent
	if !isPercent || err != nil || !isInRange {
		return fmt.Errorf("it must be a share from 0%% to %d%%", maxReservedPercent)
	}
	s.setReservedBlocks(shareOf(s.blocks(), percent))
	return nil
}

// errorActions are the values of [superblock.Errors], from 1 on.
var errorActions = []string{"continue", "remount-ro", "panic"}

func getErrors(s *superblock) string {
	if s.Errors < errorsContinue || int(s.Errors) > len(errorActions) {
		return "remount-ro" // Linux treats any unknown value as remount-ro.
	}
	return errorActions[s.Errors-1]
}

func setErrors(s *superblock, text string) error {
	if !slices.Contains(errorActions, text) {
		return errors.New("it must be continue, remount-ro or panic")
	}
	s.Errors = uint16(1 + slices.Index(errorActions, text))
	return nil
}

// A mountOption is an option that tune2fs -o stores in [superblock.DefaultMountOpts]. The option is on when
// that field, ANDed with mask, equals bits. Most options have one bit, but the three journal modes share two.
type mountOption struct {
	name       string
	bits, mask uint32
}

var mountOptions = []mountOption{
	{"debug", 0x1, 0x1},
	{"bsdgroups", 0x2, 0x2},
	{"user_xattr", mountUserXattr, mountUserXattr},
	{"acl", mountACL, mountACL},
	{"uid16", 0x10, 0x10},
	{"journal_data", 0x20, 0x60},
	{"journal_data_ordered", 0x40, 0x60},
	{"journal_data_writeback", 0x60, 0x60},
	{"nobarrier", 0x100, 0x100},
	{"block_validity", 0x200, 0x200},
	{"discard", 0x400, 0x400},
	{"nodelalloc", 0x800, 0x800},
}

func getOptions(s *superblock) string {
	var names []string
	for _, option := range mountOptions {
		if s.DefaultMountOpts&option.mask == option.bits {
			names = append(names, option.name)
		}
	}
	return cmp.Or(strings.Join(names, ","), "none")
}

func setOptions(s *superblock, text string) error {
	s.DefaultMountOpts = 0
	if text == "none" {
		return nil
	}
	for name := range strings.SplitSeq(text, ",") {
		i := slices.IndexFunc(mountOptions, func(option mountOption) bool { return option.name == name })
		if i < 0 {
			return fmt.Errorf("%q is not an option of tune2fs -o", name)
		}
		s.DefaultMountOpts = s.DefaultMountOpts&^mountOptions[i].mask | mountOptions[i].bits
	}
	return nil
}

func parseHashSeed(text string) (seed [4]uint32, _ error) {
	id, ok := volume.ParseGUID(text)
	if !ok || id == (volume.GUID{}) {
		return seed, errors.New("it must be a UUID that is not all zeros")
	}
	for i := range seed {
		seed[i] = le.Uint32(id[4*i:])
	}
	return seed, nil
}

func formatHashSeed(seed [4]uint32) string {
	var id volume.GUID
	for i, word := range seed {
		le.PutUint32(id[4*i:], word)
	}
	return id.String()
}
