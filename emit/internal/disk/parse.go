package disk

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A parser reads the lines of one disk.
type parser struct {
	settings
	filesystems []*format.Filesystem
	resolver    *setting.Resolver
}

// parse reads the settings and the lines, and numbers and orders the partitions.
func parse(lines []lexer.Action, filesystems []*format.Filesystem, r *setting.Resolver) (*disk, error) {
	ps := &parser{filesystems: append(slices.Clip(filesystems), &swap, &raw), resolver: r}
	if err := ps.resolve(r); err != nil {
		return nil, err
	}
	d := &disk{partitionTable: partitionTable{settings: ps.settings}}
	for i := range lines {
		line := &lines[i]
		if err := tree.CheckMacros(line); err != nil {
			return nil, line.Origin().Wrap(err)
		}
		add := ps.addPartition
		if line.Type == "blob" {
			add = ps.addBlob
		}
		if err := add(d, line); err != nil {
			return nil, err
		}
	}
	return d, d.assignNumbers()
}

func (ps *parser) addPartition(d *disk, line *lexer.Action) error {
	p, err := ps.parsePartition(line)
	if err != nil {
		return err
	}
	err = p.ResolvePartition(ps.resolver, line)
	if err == nil {
		err = p.pos.Wrap(p.Check())
	}
	if err != nil && !pointsToDisk(line) {
		return err
	}
	// A partition of an input disk may have settings that cannot be written. That is an error only
	// if the partition turns out to have changed.
	p.unwritable = err
	for _, other := range d.partitions {
		if err := p.checkDistinct(other); err != nil {
			return p.pos.Wrap(err)
		}
	}
	d.partitions = append(d.partitions, p)
	if p.hashPartition != nil {
		d.partitions = append(d.partitions, p.hashPartition)
	}
	if len(d.partitions) > maxPartitions {
		return p.pos.Errorf("a disk holds only %d partitions", maxPartitions)
	}
	return nil
}

// checkDistinct fails if p and other share something that only one partition may have.
func (p *Partition) checkDistinct(other *Partition) error {
	switch {
	case other.Mount == p.Mount && p.hasFiles():
		return fmt.Errorf("%s is also mounted at %s", p.Mount, other.pos)
	case other.final && p.final:
		return fmt.Errorf("the partition at %s also has final=true", other.pos)
	case pointsToDisk(&p.line) && pointsToDisk(&other.line):
		// An input disk may repeat labels and UUIDs, as when it has two roots for A/B updates.
	case p.Label != "" && other.Label == p.Label:
		return fmt.Errorf("the partition at %s has the same label", other.pos)
	case p.UUID != "" && other.UUID == p.UUID:
		return fmt.Errorf("the partition at %s has the same UUID", other.pos)
	case p.id != volume.GUID{} && other.id == p.id:
		return fmt.Errorf("the partition at %s has the same partuuid", other.pos)
	}
	return nil
}

func (ps *parser) findFilesystem(name string) (*format.Filesystem, error) {
	var names []string
	for _, fs := range ps.filesystems {
		if fs.Name == name {
			return fs, nil
		}
		names = append(names, fs.Name)
	}
	last := len(names) - 1
	const text = "the filesystem %q is none of %s and %s"
	return nil, fmt.Errorf(text, name, strings.Join(names[:last], ", "), names[last])
}

// partitionAttributes are the attributes that a partition line can have with any filesystem.
var partitionAttributes = []string{
	"mount", "fs", "size", "label", "uuid", "options", "type", "arch", "syslinux", "final",
	"number", "offset", "source", "mbr-type", "name", "partuuid", "bootable", "flags", "verity",
	hashPartitionAttribute, sourceMountAttribute,
}

// typoProne are the attributes whose misspelling is an error rather than a warning.
var typoProne = []string{
	"size", "label", "uuid", "options", "type", "arch", "syslinux", "final", "quota", "journal-size",
}

// settingNames returns the attributes that are settings of fs.
func settingNames(fs *format.Filesystem) (names []string) {
	if fs.NewPlanner != nil {
		for _, spec := range fs.NewPlanner().Specs() {
			names = append(names, spec.Name)
		}
	}
	return names
}

// checkAttributes checks the attributes of a partition line. A setting of another filesystem, a likely typo
// and a bad value are errors. An attribute that has no effect gets only a warning.
func (ps *parser) checkAttributes(p *Partition, line *lexer.Action) error {
	fsSettings := settingNames(p.FS)
	for _, attr := range line.Attrs {
		name := attr.Name
		var users []string // the filesystems that have this setting
		for _, fs := range ps.filesystems {
			if slices.Contains(settingNames(fs), name) {
				users = append(users, fs.Name)
			}
		}
		meant := lexer.Misspelt(name, typoProne...)
		switch {
		case slices.Contains(partitionAttributes, name):
			// Of these attributes, only flags= may have several values.
			if first := line.Get(name); attr.Value != first && name != "flags" {
				const text = "%s takes one value, so only the first counts: %s"
				ps.resolver.Warn(p.pos.Errorf(text, name, lexer.Quote(first)).Error())
			}
		case p.isOwnSetting(name): // A setting such as squashfs.comp is checked when the writer is created.
		case slices.Contains(fsSettings, name) || users != nil && (attr.Value == "none" || attr.Value == ""):
			// The setting belongs to this filesystem, or it belongs to another filesystem but is "none" or empty.
		case users != nil:
			return fmt.Errorf("%s takes no %s=, which is for %s", p.FS.Name, name, strings.Join(users, ", "))
		case meant != "":
			return fmt.Errorf("unknown attribute %s (did you mean %q?)", name, meant)
		case !p.isRaw() && !pointsToDisk(line) || !isPayloadAttribute(name):
			// Any other attribute has no effect. The exception is a payload attribute, such as archive=, on a
			// partition that is raw or is from an input disk.
			ps.warnOfAttribute(line, name, slices.Concat(partitionAttributes, fsSettings))
		}
	}
	for _, name := range []string{"syslinux", "final", "bootable", "verity"} {
		if value := line.Get(name); value != "" && value != "true" && value != "false" {
			return fmt.Errorf("%s=%s: it must be true or false", name, lexer.Quote(value))
		}
	}
	if line.Get("source") != "" && !p.isRaw() && !pointsToDisk(line) {
		return errors.New("source= gives the bytes of a partition with fs=raw; a filesystem is made from the tree")
	}
	return checkArch(line.Get("arch"))
}

// warnOfAttribute warns that an attribute has no effect. Attributes that any line may have get no
// warning.
func (ps *parser) warnOfAttribute(line *lexer.Action, name string, known []string) {
	if name == "origin" || strings.HasPrefix(name, "variant.") || strings.HasPrefix(name, "facet.") {
		return
	}
	const text = "the attribute %s has no effect on this %s%s"
	ps.resolver.Warn(line.Origin().Errorf(text, name, line.Type, lexer.Suggest(name, known)).Error())
}
