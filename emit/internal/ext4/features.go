package ext4

import (
	"fmt"
	"iter"
	"slices"
	"strings"
)

// Features is a set of features. It packs the superblock's compat, incompat and ro_compat
// fields into one number. Multiplying a flag by compat, incompat or roCompat shifts it into its field.
type Features uint64

const (
	featureBits = 21 // of each field; Linux has assigned no higher bit

	compat   Features = 1
	incompat Features = 1 << featureBits
	roCompat Features = 1 << (2 * featureBits)
)

const (
	hasJournal   = 0x4 * compat
	extAttr      = 0x8 * compat
	resizeInode  = 0x10 * compat
	dirIndex     = 0x20 * compat
	sparseSuper2 = 0x200 * compat
	orphanFile   = 0x1000 * compat

	filetype      = 0x2 * incompat
	needsRecovery = 0x4 * incompat
	journalDev    = 0x8 * incompat
	metaBg        = 0x10 * incompat
	extents       = 0x40 * incompat
	mmp           = 0x100 * incompat
	eaInode       = 0x400 * incompat
	is64bit       = 0x80 * incompat
	flexBg        = 0x200 * incompat
	csumSeed      = 0x2000 * incompat
	largeDir      = 0x4000 * incompat
	inlineData    = 0x8000 * incompat
	encrypt       = 0x10000 * incompat
	casefold      = 0x20000 * incompat

	sparseSuper  = 0x1 * roCompat
	largeFile    = 0x2 * roCompat
	hugeFile     = 0x8 * roCompat
	uninitBg     = 0x10 * roCompat
	dirNlink     = 0x20 * roCompat
	hasExtraSize = 0x40 * roCompat
	quota        = 0x100 * roCompat
	bigalloc     = 0x200 * roCompat
	metadataCsum = 0x400 * roCompat
	project      = 0x2000 * roCompat

	// orphanPresent is a state rather than a feature: the orphan file has entries.
	orphanPresent = 0x10000 * roCompat
)

// The default features of the three filesystems.
const (
	Ext2 = sparseSuper | largeFile | filetype | resizeInode | dirIndex | extAttr
	Ext3 = Ext2 | hasJournal
	Ext4 = Ext3 | extents | hugeFile | flexBg | metadataCsum | is64bit | dirNlink | hasExtraSize
)

// writableFeatures are the features that the writer supports.
const writableFeatures = Ext4 | orphanFile | csumSeed | largeDir | uninitBg | quota | project

// readableFeatures includes every incompatible feature that the reader supports. With
// encrypt, the reader refuses only the entries that are encrypted.
const readableFeatures = writableFeatures | metaBg | mmp | eaInode | inlineData | encrypt | casefold

// A feature is a row of featureTable.
type feature struct {
	names string // the names that e2fsprogs accepts, separated by blanks; e2fsprogs prints the first
	bit   Features
	needs Features // the features that this feature depends on
}

var featureTable = []feature{
	{"dir_prealloc", 0x1 * compat, 0},
	{"has_journal", hasJournal, 0},
	{"ext_attr", extAttr, 0},
	{"resize_inode", resizeInode, sparseSuper},
	{"dir_index", dirIndex, 0},
	{"sparse_super2", sparseSuper2, 0},
	{"fast_commit", 0x400 * compat, 0},
	{"stable_inodes", 0x800 * compat, 0},
	{"orphan_file", orphanFile, hasJournal},
	{"filetype", filetype, 0},
	{"journal_dev", journalDev, 0},
	{"meta_bg", metaBg, 0},
	{"extent extents", extents, 0},
	{"64bit", is64bit, extents},
	{"mmp", mmp, 0},
	{"flex_bg", flexBg, 0},
	{"ea_inode", eaInode, 0},
	{"metadata_csum_seed", csumSeed, metadataCsum},
	{"large_dir", largeDir, 0},
	{"inline_data", inlineData, 0},
	{"encrypt", encrypt, 0},
	{"casefold", casefold, 0},
	{"sparse_super", sparseSuper, 0},
	{"large_file", largeFile, 0},
	{"huge_file", hugeFile, 0},
	{"uninit_bg uninit_groups gdt_csum", uninitBg, 0},
	{"dir_nlink", dirNlink, 0},
	{"extra_isize", hasExtraSize, 0},
	{"quota", quota, 0},
	{"bigalloc", bigalloc, 0},
	{"metadata_csum", metadataCsum, 0},
	{"read-only", 0x1000 * roCompat, 0},
	{"project", project, 0},
	{"shared_blocks", 0x4000 * roCompat, 0},
	{"verity", 0x8000 * roCompat, 0},
}

// ParseFeatures applies changes to base, as mke2fs -O does. The changes are names with
// commas or blanks between them. A ^ or a - before a name turns that feature
// off, and "none" turns off all.
func ParseFeatures(base Features, changes string) (Features, error) {
	f := base
	for word := range splitChanges(changes) {
		name, off := strings.ToLower(word), word[0] == '^' || word[0] == '-'
		if off || word[0] == '+' {
			name = name[1:]
		}
		row := slices.IndexFunc(featureTable, func(row feature) bool {
			return slices.Contains(strings.Fields(row.names), name)
		})
		switch {
		case name == "none" && !off:
			f = 0
		case row < 0:
			return 0, featureError(fmt.Sprintf("ext4 has no feature %q", name))
		case off:
			f &^= featureTable[row].bit
		default:
			f |= featureTable[row].bit
		}
	}
	if err := f.check(); err != nil {
		return 0, err
	}
	return f, nil
}

// splitChanges yields each item of a list of changes to the features.
func splitChanges(changes string) iter.Seq[string] {
	return strings.FieldsFuncSeq(changes, func(r rune) bool { return r == ',' || r == ' ' })
}

// check returns an error for a set that cannot be written.
func (f Features) check() error {
	if others := f &^ writableFeatures; others != 0 {
		return featureError(fmt.Sprintf("the feature %s cannot be written", others))
	}
	for _, row := range featureTable {
		if f.has(row.bit) && !f.has(row.needs) {
			return featureError(fmt.Sprintf("the feature %s needs %s, so add %[2]s or ^%[1]s", row.bit, row.needs))
		}
	}
	return nil
}

// featureError returns an error that has the message and then the list of writable features.
func featureError(message string) error {
	return fmt.Errorf("%s; the features that can be written are %s",
		message, strings.ReplaceAll(writableFeatures.String(), ",", ", "))
}

// String returns the names with commas between them, in the order of dumpe2fs.
func (f Features) String() string {
	var names []string
	for _, row := range featureTable {
		if f.has(row.bit) {
			names = append(names, strings.Fields(row.names)[0])
		}
	}
	return strings.Join(names, ",")
}

func (f Features) has(all Features) bool { return f&all == all }

// hasGroupChecksums reports whether the group descriptors have checksums. Only a descriptor with
// a checksum can mark parts of its group as unused.
func (f Features) hasGroupChecksums() bool { return f&(metadataCsum|uninitBg) != 0 }

// field returns the value of one of the superblock's feature fields. The kind is compat, incompat or roCompat.
func (f Features) field(kind Features) uint32 { return uint32(f / kind % (1 << featureBits)) }
