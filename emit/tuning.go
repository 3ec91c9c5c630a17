package emit

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/erofs"
	"mogrify/emit/internal/squashfs"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// tuning holds the settings that few people need.
type tuning struct {
	squashfs squashfs.Options
	codec    codec.Settings
	dict     string // a size, or a percentage of the block size
	time     *int64
	size     int64
	label    string
	uuid     string
	kernel   erofs.Kernel
}

// A knob is one row of the table of settings.
type knob struct {
	name, value string
	types       []string // of the outputs that it is for
	help        string
	set         func(value string) error
}

func setFlag(field *bool) func(string) error { return func(string) error { *field = true; return nil } }

func setText(field *string) func(string) error {
	return func(v string) error { *field = v; return nil }
}

func setSize(field *int64) func(string) error {
	return func(v string) (err error) { *field, err = tree.ParseSize(v); return err }
}

// setNumber takes a number of up to that many bits.
func setNumber(bits int, set func(n int64)) func(string) error {
	return func(v string) error {
		n, err := strconv.ParseUint(v, 10, bits)
		set(int64(n))
		return errors.Unwrap(err)
	}
}

func (t *tuning) model() *codec.Model {
	t.codec.Model = cmp.Or(t.codec.Model, &codec.Model{LC: 3, PB: 2})
	return t.codec.Model
}

func (t *tuning) addFilters(list string) error {
	for name := range strings.SplitSeq(list, ",") {
		if !slices.Contains(t.codec.BCJ, name) {
			t.codec.BCJ = append(t.codec.BCJ, name)
		}
	}
	return nil
}

func (t *tuning) setKernel(version string) (err error) {
	t.kernel, err = erofs.ParseKernel(version)
	return err
}

func (t *tuning) knobs() []knob {
	s, c := &t.squashfs, &t.codec
	sq, both, filesystems := []string{"squashfs"}, []string{"squashfs", "erofs"}, []string{"ext4", "vfat", "erofs"}
	return []knob{
		{"no-fragments", "", sq, "give small files blocks of their own", setFlag(&s.NoFragments)},
		{"tailends", "", sq, "pack the ends of large files into fragments too", setFlag(&s.TailEnds)},
		{"no-duplicates", "", sq, "store equal files again", setFlag(&s.NoDuplicates)},
		{"no-sparse", "", sq, "store blocks of zeros", setFlag(&s.NoSparse)},
		{"no-exports", "", sq, "leave out the table that NFS needs", setFlag(&s.NoExports)},
		{"no-pad", "", sq, "do not pad to 4 KiB", setFlag(&s.NoPad)},
		{"archive-order", "", sq, "store contents in the order that their tar, cpio or squashfs has them", setFlag(&s.ArchiveOrder)},
		{"plain-data", "", sq, "do not compress data blocks", setFlag(&s.PlainData)},
		{"plain-fragments", "", sq, "do not compress fragments", setFlag(&s.PlainFragments)},
		{"plain-inodes", "", sq, "do not compress inodes and directories", setFlag(&s.PlainInodes)},
		{"plain-ids", "", sq, "do not compress the table of owners", setFlag(&s.PlainIDs)},
		{"plain-xattrs", "", sq, "do not compress xattrs", setFlag(&s.PlainXattrs)},
		{"offset", "SIZE", sq, "leave this many bytes before the image", setSize(&s.Offset)},
		{"time", "SECONDS", sq, "the time of the image (default: the newest entry's)", setNumber(32, func(n int64) { t.time = &n })},
		{"bcj", "FILTER,...", sq, "with xz, also try these filters: " + strings.Join(codec.BCJFilters, ", "), t.addFilters},
		{"dict-size", "SIZE|N%", sq, "the dictionary of xz (default: the block size)", setText(&t.dict)},
		{"extreme", "", both, "with xz, search harder", setFlag(&c.Extreme)},
		{"fastest", "", sq, "with xz, use liblzma's preset 0 in place of the level", setFlag(&c.Fastest)},
		{"lc", "N", both, "the literal context bits of xz (default: 3)", setNumber(8, func(n int64) { t.model().LC = int(n) })},
		{"lp", "N", both, "the literal position bits of xz (default: 0)", setNumber(8, func(n int64) { t.model().LP = int(n) })},
		{"pb", "N", both, "the position bits of xz (default: 2)", setNumber(8, func(n int64) { t.model().PB = int(n) })},
		{"hc", "", sq, "with lz4, compress harder; --level does that too", setFlag(&c.HC)},
		{"acceleration", "N", sq, "with lz4, compress faster", setNumber(17, func(n int64) { c.Acceleration = int(n) })},
		{"algorithm", "NAME", sq, "with lzo, one of " + strings.Join(codec.LZOAlgorithms, ", "), setText(&c.Algorithm)},
		{"kernel", "VERSION", []string{"erofs"}, "use only what this Linux reads (default: 6.1, or the first with the codec)", t.setKernel},
		{"size", "SIZE", []string{"ext4", "vfat"}, "the size (default: the content's, with room to spare)", setSize(&t.size)},
		{"label", "TEXT", filesystems, "the label", setText(&t.label)},
		{"uuid", "UUID", filesystems, "the UUID (default: derived from the content)", setText(&t.uuid)},
	}
}

// Tunings returns the form and the meaning of each word of [Options.Tuning].
func Tunings() (rows [][2]string) {
	for _, k := range new(tuning).knobs() {
		rows = append(rows, [2]string{strings.TrimSuffix(k.name+"="+k.value, "="), strings.Join(k.types, ", ") + ": " + k.help})
	}
	return rows
}

func (t *tuning) parse(words []string) error {
	for _, word := range words {
		if err := t.set(word); err != nil {
			return fmt.Errorf("-X %s: %w", word, err)
		}
	}
	return nil
}

// find returns the knob that a word sets.
func (t *tuning) find(word string) (knob, error) {
	name, _, _ := strings.Cut(word, "=")
	var names []string
	for _, k := range t.knobs() {
		if k.name == name {
			return k, nil
		}
		names = append(names, k.name)
	}
	return knob{}, errors.New("unknown setting" + lexer.Suggest(name, names))
}

func (t *tuning) set(word string) error {
	k, err := t.find(word)
	_, value, hasValue := strings.Cut(word, "=")
	switch {
	case err != nil:
		return err
	case k.value == "" && hasValue:
		return errors.New("it takes no value")
	case k.value != "" && value == "":
		return fmt.Errorf("it needs a value: %s=%s", k.name, k.value)
	}
	return k.set(value)
}

func (t *tuning) dictSize(blockSize int) (int, error) {
	if t.dict == "" {
		return 0, nil
	}
	if digits, ok := strings.CutSuffix(t.dict, "%"); ok {
		percent, err := strconv.ParseFloat(digits, 64)
		if err != nil || !(percent > 0 && percent <= 100) {
			return 0, fmt.Errorf("the dictionary size %s is not a percentage", t.dict)
		}
		return max(int(percent*float64(blockSize)/100), 1), nil
	}
	size, err := tree.ParseSize(t.dict)
	return int(min(max(size, 1), 1<<30)), err
}
