package squashfs

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/transform/tree"
)

// DefaultBlockSize is the block size if none is given.
const DefaultBlockSize = 128 << 10

// Layout is the settings that say what an image stores, and how.
type Layout struct {
	NoFragments, TailEnds, NoDuplicates, NoSparse, NoExports, NoPad bool
	// What is stored without compression.
	PlainData, PlainFragments, PlainInodes, PlainIDs, PlainXattrs bool

	// NoXattrs sets the superblock's NO_XATTRS flag if the image has no xattrs. If mksquashfs later
	// appends files to an image with that flag, it leaves out their xattrs.
	NoXattrs bool

	ArchiveOrder bool  // store contents in the order that their archive has them
	Offset       int64 // bytes to leave before the image
}

// Tuning is the settings that have no command-line flag of their own, and are given with -X. The zero
// value of each is its default.
type Tuning struct {
	Layout
	Time setting.Number // of the image as a whole

	format.XZTuning
	BCJ      string // xz: the filters to try, with commas between
	DictSize DictSize
	Fastest  bool // xz: preset 0

	HC           bool   // lz4
	Acceleration int    // lz4
	Algorithm    string // lzo
}

// A DictSize is the size of xz's dictionary, either in bytes or as a share of the block size.
type DictSize struct {
	Bytes   int
	Percent float64
}

// Set reads a size such as 64K or 50%.
func (d *DictSize) Set(text string) (err error) {
	*d, err = parseDictSize(text)
	return err
}

func parseDictSize(text string) (DictSize, error) {
	digits, isShare := strings.CutSuffix(text, "%")
	if !isShare {
		size, err := tree.ParseSize(text)
		// The size is at least 1, because 0 would mean the default, and is capped so that it fits an int.
		return DictSize{Bytes: int(min(max(size, 1), 1<<30))}, err
	}
	percent, err := strconv.ParseFloat(digits, 64)
	if err != nil || !(percent > 0 && percent <= 100) {
		return DictSize{}, fmt.Errorf("the dictionary size %s is not a percentage", text)
	}
	return DictSize{Percent: percent}, nil
}

func (d DictSize) String() string {
	if d.Percent != 0 {
		return fmt.Sprint(d.Percent, "%")
	}
	return strconv.Itoa(d.Bytes)
}

// forBlocksOf returns the size in bytes for the given block size, or 0 if no size is set.
func (d DictSize) forBlocksOf(size int) int {
	if d.Percent != 0 {
		return max(int(d.Percent*float64(size)/100), 1)
	}
	return d.Bytes
}

// Words returns the arguments of -X that would give the settings in t.
func (t Tuning) Words() []string {
	table := (&settings{Tuning: t}).table()
	return table.Words()
}

// codec returns the codec settings that t contains. The caller fills in the codec's name and level.
func (t *Tuning) codec(blockSize int) codec.Settings {
	s := codec.Settings{
		DictSize: t.DictSize.forBlocksOf(blockSize), Fastest: t.Fastest,
		HC: t.HC, Acceleration: t.Acceleration, Algorithm: t.Algorithm,
	}
	for name := range strings.SplitSeq(t.BCJ, ",") {
		if t.BCJ != "" && !slices.Contains(s.BCJ, name) {
			s.BCJ = append(s.BCJ, name)
		}
	}
	return t.Apply(s)
}

// settings are all the settings of a squashfs, with and without flags of their own.
type settings struct {
	format.Flags
	Tuning
}

func parseCompression(name string) (string, error) {
	if name == "none" {
		return name, nil
	}
	return name, codec.Check(codec.Settings{Name: name, Block: DefaultBlockSize})
}

// table describes every setting, and binds it to its field in s.
func (s *settings) table() setting.Table {
	flag := func(name string, variable *bool, help string) setting.Spec {
		return setting.Spec{Name: name, Short: true, Field: setting.Switch(variable), Help: help}
	}
	value := func(name, value string, field setting.Field, help string) setting.Spec {
		return setting.Spec{Name: name, Value: value, Short: true, Field: field, Help: help}
	}
	bcjHelp := "with xz, also try these filters: " + strings.Join(codec.BCJFilters, ", ")
	bcj := value("bcj", "FILTER,...", setting.Text(&s.BCJ), bcjHelp)
	bcj.Many = true
	flags, xz := &s.Flags, &s.XZTuning
	return setting.Table{Format: "squashfs", Specs: slices.Concat(flags.Specs(parseCompression), []setting.Spec{
		flag("no-fragments", &s.NoFragments, "give small files blocks of their own"),
		flag("tailends", &s.TailEnds, "pack the ends of large files into fragments too"),
		flag("no-duplicates", &s.NoDuplicates, "store equal files again"),
		flag("no-sparse", &s.NoSparse, "store blocks of zeros"),
		flag("no-exports", &s.NoExports, "leave out the table that NFS needs"),
		flag("no-pad", &s.NoPad, "do not pad to 4 KiB"),
		flag("mark-no-xattrs", &s.NoXattrs, "set the flag NO_XATTRS in an image that has no xattrs"),
		flag("archive-order", &s.ArchiveOrder, "store contents in the order that their tar, cpio or squashfs has them"),
		flag("plain-data", &s.PlainData, "do not compress data blocks"),
		flag("plain-fragments", &s.PlainFragments, "do not compress fragments"),
		flag("plain-inodes", &s.PlainInodes, "do not compress inodes and directories"),
		flag("plain-ids", &s.PlainIDs, "do not compress the table of owners"),
		flag("plain-xattrs", &s.PlainXattrs, "do not compress xattrs"),
		value("offset", "SIZE", setting.Size(&s.Offset), "leave this many bytes before the image"),
		value("time", "SECONDS", setting.Optional(&s.Time, math.MaxUint32),
			"the time of the image (default: the newest entry's)"),
		flag("hc", &s.HC, "with lz4, compress harder; --level does that too"),
		value("acceleration", "N", setting.Int(&s.Acceleration, 0, 1<<17-1), "with lz4, compress faster"),
		value("algorithm", "NAME", setting.Text(&s.Algorithm),
			"with lzo, one of "+strings.Join(codec.LZOAlgorithms, ", ")),
		bcj,
		value("dict-size", "SIZE|N%", setting.Var(&s.DictSize, parseDictSize),
			"the dictionary of xz (default: the block size)"),
		flag("fastest", &s.Fastest, "with xz, use liblzma's preset 0 in place of the level"),
	}, xz.Specs())}
}
