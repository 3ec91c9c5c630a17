package emit

import (
	"errors"
	"fmt"
	"strconv"
	"strings"

	"mogrify/emit/internal/codec"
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
}

type knob struct {
	name, value, help string
	set               func(value string) error
}

func (t *tuning) knobs() []knob {
	flag := func(name, help string, field *bool) knob {
		return knob{name, "", help, func(string) error { *field = true; return nil }}
	}
	text := func(field *string) func(string) error { return func(v string) error { *field = v; return nil } }
	size := func(field *int64) func(string) error {
		return func(v string) (err error) { *field, err = tree.ParseSize(v); return err }
	}
	s := &t.squashfs
	return []knob{
		flag("no-fragments", "squashfs: give small files blocks of their own", &s.NoFragments),
		flag("tailends", "squashfs: pack the ends of large files into fragments too", &s.TailEnds),
		flag("no-duplicates", "squashfs: store equal files again", &s.NoDuplicates),
		flag("no-sparse", "squashfs: store blocks of zeros", &s.NoSparse),
		flag("no-exports", "squashfs: leave out the table that NFS needs", &s.NoExports),
		flag("no-pad", "squashfs: do not pad to 4 KiB", &s.NoPad),
		flag("plain-data", "squashfs: do not compress data blocks", &s.PlainData),
		flag("plain-fragments", "squashfs: do not compress fragments", &s.PlainFragments),
		flag("plain-inodes", "squashfs: do not compress inodes and directories", &s.PlainInodes),
		flag("plain-ids", "squashfs: do not compress the table of owners", &s.PlainIDs),
		flag("plain-xattrs", "squashfs: do not compress xattrs", &s.PlainXattrs),
		{"offset", "SIZE", "squashfs: leave this many bytes before the image", size(&s.Offset)},
		{"time", "SECONDS", "squashfs: the time of the image (default: the newest entry's)", func(v string) error {
			n, err := strconv.ParseUint(v, 10, 32)
			t.time = new(int64(n))
			return errors.Unwrap(err)
		}},
		{"bcj", "FILTER,...", "xz: also try these filters: " + strings.Join(codec.BCJFilters, ", "), func(v string) error {
			t.codec.BCJ = strings.Split(v, ",")
			return nil
		}},
		{"dict-size", "SIZE|N%", "xz: the dictionary (default: the block size)", text(&t.dict)},
		flag("hc", "lz4: compress harder; --level does that too", &t.codec.HC),
		{"acceleration", "N", "lz4: compress faster", func(v string) error {
			n, err := strconv.ParseUint(v, 10, 17)
			t.codec.Acceleration = int(n)
			return errors.Unwrap(err)
		}},
		{"algorithm", "NAME", "lzo: one of " + strings.Join(codec.LZOAlgorithms, ", "), text(&t.codec.Algorithm)},
		{"size", "SIZE", "ext4 and vfat: the size (default: the content's, with room to spare)", size(&t.size)},
		{"label", "TEXT", "ext4 and vfat: the label", text(&t.label)},
	}
}

// Tunings returns the form and the meaning of each word of [Options.Tuning].
func Tunings() (rows [][2]string) {
	for _, k := range new(tuning).knobs() {
		rows = append(rows, [2]string{strings.TrimSuffix(k.name+"="+k.value, "="), k.help})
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

func (t *tuning) set(word string) error {
	name, value, _ := strings.Cut(word, "=")
	var names []string
	for _, k := range t.knobs() {
		switch names = append(names, k.name); {
		case k.name != name:
		case k.value == "" && name != word:
			return errors.New("it takes no value")
		case k.value != "" && value == "":
			return fmt.Errorf("it needs a value: %s=%s", name, k.value)
		default:
			return k.set(value)
		}
	}
	return errors.New("unknown setting" + lexer.Suggest(name, names))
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
