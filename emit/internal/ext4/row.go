package ext4

import (
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/limit"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
	"mogrify/transform/tree"
)

// Format returns the row of the format table for ext2, ext3 or ext4, which differ only in their default features.
func Format(name string, defaults Features) format.Format {
	return volume.Format(&format.Filesystem{
		Name: name, MaxLabel: MaxLabel, DerivesUUID: true, Readback: format.Readback{Adds: isLostFound},
		AttrPrefix: "ext4", BlockSize: storedBlockSize,
		NewPlanner: func() format.Planner {
			return &rowPlanner{name: name, defaults: defaults, options: Options{Tuning: Tuning{}}}
		},
	})
}

// storedBlockSize implements [format.Filesystem.BlockSize].
func storedBlockSize(head []byte) (size int64, advice string) {
	var s superblock
	_, _ = binary.Decode(head[superblockOffset:], le, &s) // The buffer is long enough.
	return 1024 << s.LogBlockSize, "give block-size=4K"
}

// isLostFound reports whether n is the directory that the writer adds.
func isLostFound(n *tree.Node) bool { return n.Kind == tree.Dir && n.Path() == lostFound }

// A rowPlanner is the [format.Planner] of ext2, ext3 and ext4.
type rowPlanner struct {
	name     string
	defaults Features

	featureChanges string // as for [ParseFeatures]
	dropped        string // the features of an input filesystem that cannot be written, joined by commas
	free           volume.Free
	freeInodes     setting.Number
	options        Options // completed by Check
}

func (p *rowPlanner) Specs() []setting.Spec {
	o := &p.options
	specs := []setting.Spec{
		p.free.Spec(),
		{
			Name: "free-inodes", Value: "N", Short: true, Field: setting.Optional(&p.freeInodes, maxInodes),
			Help: "leave this many inodes free",
		},
		{
			Name: "features", Value: "LIST", Short: true, Many: true,
			Field: setting.Var(&p.featureChanges, checkFeatureNames),
			Help:  "changes to the features, as for mke2fs -O",
		},
		{
			Name: "block-size", Value: "SIZE", Short: true, Field: setting.Var(&o.BlockSize, parseBlockSize),
			Help: "1K, 2K or 4K (default: 4K)",
		},
		{
			Name: "journal-size", Value: "SIZE", Short: true, Field: setting.Var(&o.Journal, parseJournalSize),
			Help: "the size of the journal (default: as mke2fs chooses)",
		},
		{
			Name: "quota", Value: "LIST", Short: true, Many: true, Field: setting.Var(&o.Quotas, parseQuotas),
			Help: "the quotas to turn on: usr, grp, prj or none",
		},
		{
			Name: "quota-limits", Value: "LIST", Many: true, Field: listField(&o.QuotaLimits, parseQuotaLimits),
			Help: "limits, such as usr:ID:SOFT-KIB:HARD-KIB:SOFT-INODES:HARD-INODES",
		},
		{
			Name: "quota-grace", Value: "LIST", Many: true, Field: listField(&o.QuotaGraces, parseQuotaGraces),
			Help: "grace periods, such as usr:SPACE-SECONDS:INODE-SECONDS (default: a week)",
		},
		{
			Name: "inode-ratio", Value: "SIZE", Field: setting.Var(&o.InodeRatio, parseInodeRatio),
			Help: "make an inode for each SIZE bytes, as mke2fs -i does (default: 16K)",
		},
		{
			Name: "hash-seed", Value: "UUID", Field: setting.Var(&o.HashSeed, parseHashSeed),
			Help: "the seed for the indexes of directories",
		},
		{
			Name: "boot-code", Value: "LIST", Field: setting.Var(&o.BootCode, parseBootCode),
			Help: "the bytes before the superblock as scan prints them, or none",
		},
		{
			Name: "dropped", Value: "LIST", Field: setting.Text(&p.dropped),
			Help: "set by scan: the features of an input that cannot be written",
		},
	}
	return append(specs, o.Tuning.specs()...)
}

// listField is [setting.Var] for a type that is not comparable, such as a slice.
func listField[T any](variable *T, parse func(text string) (T, error)) setting.Field {
	return setting.Func(func(g setting.Given) (err error) {
		*variable, err = parse(strings.Join(g.Values, ","))
		return err
	})
}

// parseBootCode decodes the value of boot-code= into bytes, which must fit before the superblock.
func parseBootCode(text string) (string, error) { return volume.ParseRuns(text, superblockOffset) }

func parseInodeRatio(text string) (int64, error) {
	size, err := tree.ParseSize(text)
	if err != nil || size < minInodeRatio {
		return 0, errors.New("it must be a size of at least 1K")
	}
	return size, nil
}

// checkFeatureNames checks each change to the features on its own. It cannot check the
// combination, which depends on the defaults, because a -X option is checked for all three formats.
func checkFeatureNames(changes string) (string, error) {
	for word := range splitChanges(changes) {
		// Adding a feature may need other features, and removing one may need others to be off. So a change is
		// wrong only if it fails both with no features and with all.
		_, errWithNone := ParseFeatures(0, word)
		_, errWithAll := ParseFeatures(writableFeatures, word)
		if errWithNone != nil && errWithAll != nil {
			return "", errWithAll
		}
	}
	return changes, nil
}

func parseBlockSize(text string) (int, error) {
	size, err := tree.ParseSize(text)
	if err != nil || size != 1024 && size != 2048 && size != 4096 {
		return 0, errors.New("it must be 1K, 2K or 4K")
	}
	return int(size), nil
}

func parseJournalSize(text string) (int64, error) {
	size, err := tree.ParseSize(text)
	if err != nil || size == 0 || size > MaxJournal {
		const text = "it must be a size from %s to %s"
		return 0, fmt.Errorf(text, volume.SizeText(MinJournal), volume.SizeText(MaxJournal))
	}
	return volume.RoundUpToMiB(size), nil
}

func parseQuotas(text string) (all Quotas, _ error) {
	for name := range strings.SplitSeq(text, ",") {
		kind := quotaNamed(name)
		if kind == 0 && name != "none" {
			return 0, errors.New("it must be none, or a list of usr, grp and prj with commas between")
		}
		all |= kind
	}
	return all, nil
}

// mountQuotas are the mount options that need a quota.
var mountQuotas = map[string]Quotas{
	"quota": UserQuota, "usrquota": UserQuota, "grpquota": GroupQuota, "prjquota": ProjectQuota,
}

func (p *rowPlanner) Check(v *format.Volume) (err error) {
	o := &p.options
	o.Features, err = ParseFeatures(p.defaults, p.featureChanges)
	if err != nil {
		return err
	}
	o.Size, o.Label = v.Size, v.Label
	o.Free, o.FreePercent = p.free.Bytes, p.free.Percent
	o.FreeInodes = p.freeInodes.Value
	for _, option := range v.MountOptions {
		o.Quotas |= mountQuotas[option]
	}
	switch {
	case o.Size != 0 && o.Size <= 2*o.Journal:
		const text = "a journal of %s must be less than half of size=%s"
		return fmt.Errorf(text, volume.SizeText(o.Journal), volume.SizeText(o.Size))
	case v.Verity && o.BlockSize != 0 && o.BlockSize != defaultBlockSize:
		return errors.New("on dm-verity Linux mounts only blocks of 4K, so leave out block-size=")
	}
	return o.Check()
}

func (p *rowPlanner) Limits() *limit.Table {
	t := Limits(p.options.Features, p.options.BlockSize)
	t.Format = p.name
	return t
}

func (p *rowPlanner) Plan(ctx context.Context, j *format.Job, v *format.Volume) (format.WriteVolume, error) {
	if p.dropped != "" {
		const text = "the new %s lacks what the old one had and mogrify does not write: %s"
		j.Warn(fmt.Sprintf(text, p.name, strings.ReplaceAll(p.dropped, ",", ", ")))
	}
	if v.Size == 0 && !v.MinSize && !p.free.IsSet && !p.freeInodes.IsSet {
		v.Size = volume.DefaultSize(Needs(v.Root), p.options.Journal)
	}
	o := p.options
	o.Size = v.Size
	o.Time = v.Time
	o.Jobs = j.Jobs
	o.WarnOfLoss = j.WarnOfLoss
	o.Progress = j.Progress
	layout, err := Plan(ctx, v.Root, o)
	o.WarnOfLoss = nil // A second plan would repeat the warnings.
	if tooSmall, ok := errors.AsType[*NoSpaceError](err); ok {
		return nil, suggestSize(ctx, v.Root, o, tooSmall.Needed)
	}
	if err == nil && v.Size == 0 {
		// No size was fixed, so Plan chose the smallest one. The volume must also end on its alignment.
		v.Size = volume.RoundUp(layout.Size(), v.Align)
		o.Size = v.Size
		layout, err = fillPartition(ctx, v.Root, o, layout)
	}
	if err != nil {
		return nil, err
	}
	// Warn of a missing journal only if the settings name has_journal, and not if it is merely a default. The
	// settings of an input filesystem name all its features, so the loss of its journal is reported.
	// If the changes are invalid without the default journal, asked is empty, and there is no warning.
	asked, _ := ParseFeatures(p.defaults&^hasJournal, p.featureChanges)
	if asked.has(hasJournal) && !layout.features.has(hasJournal) {
		j.Warn(fmt.Sprintf("the %s of size=%s gets no journal, since it is too small",
			p.name, volume.ExactSizeText(v.Size)))
	}
	if name := layout.missingLoader(); name != "" {
		const text = "the boot sector needs %s, which was dropped or replaced, so this %s will not boot"
		j.Warn(fmt.Sprintf(text, name, p.name))
	}
	return func(ctx context.Context, _ *format.Job, f *os.File, v *format.Volume) error {
		return writeVolume(ctx, layout, f, v)
	}, nil
}

// suggestSize returns the error for a size that is too small. The message rounds the needed size
// up, and a larger size may get a larger journal, so the rounded size is planned to see that it fits.
func suggestSize(ctx context.Context, root *tree.Node, o Options, needed int64) error {
	for {
		o.Size = volume.ShownSize(needed)
		_, err := Plan(ctx, root, o)
		if err == nil {
			return &format.NoSpaceError{Needed: o.Size}
		}
		tooSmall, ok := errors.AsType[*NoSpaceError](err)
		if !ok {
			return err
		}
		needed = tooSmall.Needed
	}
}

// fillPartition plans again for o.Size, which is the smallest size rounded up to the alignment.
// It returns smallestLayout instead if the new layout would lose its journal or would not fit.
func fillPartition(ctx context.Context, root *tree.Node, o Options, smallestLayout *Layout) (*Layout, error) {
	if o.Size == smallestLayout.Size() {
		return smallestLayout, nil
	}
	layout, err := Plan(ctx, root, o)
	_, isTooSmall := errors.AsType[*NoSpaceError](err)
	if isTooSmall || err == nil && layout.features != smallestLayout.features {
		return smallestLayout, nil
	}
	return layout, err
}

// writeVolume writes a planned filesystem into f. Unless v has a UUID, the UUID is derived from
// checksums that are taken while the contents are written, which saves reading the files again.
func writeVolume(ctx context.Context, layout *Layout, f *os.File, v *format.Volume) error {
	layout.options.Offset = v.Offset // The offset is not known during planning.
	w, sums := io.NewOffsetWriter(f, v.Offset), map[*tree.Inode]uint64{}
	var observe func(n *tree.Node, sum uint64)
	if v.UUID == "" {
		observe = func(n *tree.Node, sum uint64) { sums[n.Inode] = sum }
	}
	if err := layout.WriteContents(ctx, w, observe); err != nil {
		return err
	}
	if v.UUID == "" {
		// The arguments 0 and "/" stand for the partition number and the mount point.
		v.UUID = volume.SeedOf(v.Root, sums).FilesystemUUID(0, "/", v.Label)
	}
	id, _ := volume.ParseGUID(v.UUID) // [volume.Volume.Check] has checked a UUID that was given.
	return layout.WriteMetadata(ctx, w, id)
}
