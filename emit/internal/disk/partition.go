package disk

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"mogrify/emit/internal/ext4"
	"mogrify/emit/internal/tool"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A Partition is a filesystem and its place in the image.
type Partition struct {
	Filesystem string // a name in the table of filesystems
	Mount      string // clean and absolute, or "none" for swap
	Label      string
	Size       int64 // 0 to fit the content

	UUID string // for vfat, its id: XXXX-XXXX
	// Append writes a read-only filesystem, whose options the disk does not know.
	// It is to be set by the caller for those that have [Partition.IsImage].
	Append func(ctx context.Context, f *os.File, offset int64, root *tree.Node, p *Partition) error

	id       guid // in the table
	options  string
	quotas   []string // of usrquota, grpquota and prjquota
	journal  int64    // bytes; 0 for the default
	kind     guid
	syslinux bool
	final    bool
	pos      lexer.Position
	root     *tree.Node // what it holds
	start    int64
}

// Parse reads partition lines, and returns them in the order of the disk:
// the deepest mount point first, and the one marked final last.
func Parse(lines []lexer.Action) ([]Partition, error) {
	var all []Partition
	for i := range lines {
		p, err := parse(&lines[i])
		if i == gptEntries {
			err = fmt.Errorf("a disk holds only %d partitions", gptEntries)
		}
		for _, other := range all {
			switch {
			case err != nil:
			case other.Mount == p.Mount && !p.fs().swap:
				err = fmt.Errorf("%s is also mounted at %s", p.Mount, other.pos)
			case other.final && p.final:
				err = fmt.Errorf("the partition at %s is final too", other.pos)
			case p.Label != "" && other.Label == p.Label || p.UUID != "" && other.UUID == p.UUID:
				err = fmt.Errorf("the partition at %s has the same label or UUID", other.pos)
			}
		}
		if err != nil {
			return nil, p.pos.Wrap(err)
		}
		all = append(all, p)
	}
	slices.SortStableFunc(all, func(a, b Partition) int { return cmp.Compare(b.rank(), a.rank()) })
	return all, nil
}

// IsImage reports whether the filesystem is a read-only one.
func (p *Partition) IsImage() bool { return p.fs().image }

func (p *Partition) depth() int {
	if p.Mount == "/" {
		return 0
	}
	return max(strings.Count(p.Mount, "/"), 1)
}

func (p *Partition) rank() int {
	if p.final {
		return -1
	}
	return p.depth()
}

func parse(a *lexer.Action) (Partition, error) {
	p := Partition{
		Filesystem: a.Get("fs"), Mount: a.Get("mount"), Label: a.Get("label"), UUID: a.Get("uuid"),
		options: cmp.Or(a.Get("options"), "defaults"), syslinux: a.Get("syslinux") == "true", final: a.Get("final") == "true", pos: a.Origin(),
	}
	for _, step := range []func(*lexer.Action) error{tree.CheckMacros, checkAttributes, p.parsePlace, p.parseSize, p.parseQuota, p.parseJournal} {
		if err := step(a); err != nil {
			return p, err
		}
	}
	if p.IsImage() && !slices.Contains(strings.Split(p.options, ","), "ro") {
		p.options = strings.TrimPrefix(p.options+",ro", "defaults,")
	}
	// /etc/fstab must name it in the case that blkid reports.
	p.UUID = strings.ToLower(p.UUID)
	if p.fs().shortID {
		p.UUID = strings.ToUpper(p.UUID)
	}
	return p, p.check()
}

func checkAttributes(a *lexer.Action) error {
	for _, name := range []string{"syslinux", "final"} {
		if value := a.Get(name); value != "" && value != "true" && value != "false" {
			return fmt.Errorf("%s=%s: it must be true or false", name, lexer.Quote(value))
		}
	}
	for _, attr := range a.Attrs {
		meant := lexer.Misspelt(attr.Name, "size", "label", "uuid", "options", "type", "arch", "syslinux", "final", "quota", "journal-size")
		if meant != "" {
			return fmt.Errorf("unknown attribute %s (did you mean %q?)", attr.Name, meant)
		}
	}
	return checkArch(a.Get("arch"))
}

// parsePlace settles the mount point and the type.
func (p *Partition) parsePlace(a *lexer.Action) (err error) {
	kind := "linux"
	switch {
	case p.fs() == nil:
		return fmt.Errorf("the filesystem %q is none of %s", p.Filesystem, filesystemNames())
	case p.fs().swap:
		kind, p.Mount = "swap", "none"
	case !strings.HasPrefix(p.Mount, "/"):
		return fmt.Errorf("the mount point %q does not start with /", p.Mount)
	default:
		p.Mount = path.Clean(p.Mount)
	}
	if p.Mount == "/" {
		kind = cmp.Or(rootTypes[a.Get("arch")], kind)
	}
	p.kind, err = parseType(cmp.Or(a.Get("type"), kind))
	return err
}

func (p *Partition) parseSize(a *lexer.Action) error {
	text := a.Get("size")
	if text == "" {
		return nil
	}
	size, err := tree.ParseSize(text)
	if err != nil || size == 0 || size > 1<<50 {
		return fmt.Errorf("the size %q is not one such as 64MiB or 2G", text)
	}
	p.Size = size
	return nil
}

// parseQuota joins the quotas of quota= with those that the mount options need.
func (p *Partition) parseQuota(a *lexer.Action) error {
	kinds := []string{"usr", "grp", "prj"}
	var asked []string
	for _, attr := range a.Lookup("quota") {
		if attr.Value == "none" {
			continue
		}
		for kind := range strings.SplitSeq(attr.Value, ",") {
			if !slices.Contains(kinds, kind) {
				return fmt.Errorf("quota=%s: it must be none, or a list of usr, grp and prj with commas between", lexer.Quote(attr.Value))
			}
			asked = append(asked, kind+"quota")
		}
	}
	if asked != nil && !p.fs().quotas {
		return fmt.Errorf("%s has no quotas", p.Filesystem)
	}
	asked = append(asked, strings.Split(p.options, ",")...)
	for _, kind := range kinds {
		if slices.Contains(asked, kind+"quota") || kind == "usr" && slices.Contains(asked, "quota") {
			p.quotas = append(p.quotas, kind+"quota")
		}
	}
	return nil
}

func (p *Partition) parseJournal(a *lexer.Action) error {
	text := a.Get("journal-size")
	if text == "" {
		return nil
	}
	if !p.fs().journal {
		return fmt.Errorf("%s has no journal", p.Filesystem)
	}
	size, err := tree.ParseSize(text)
	if err != nil || size < ext4.MinJournal || size > ext4.MaxJournal {
		return fmt.Errorf("journal-size=%s: it must be a size from %s to %s", lexer.Quote(text), sizeText(ext4.MinJournal), sizeText(ext4.MaxJournal))
	}
	p.journal = wholeMebibytes(size)
	if p.Size != 0 && p.Size <= 2*p.journal {
		return fmt.Errorf("a journal of %s must be less than half of size=%s", sizeText(p.journal), sizeText(p.Size))
	}
	return nil
}

func (p *Partition) check() error {
	fs := p.fs()
	_, isGUID := parseGUID(p.UUID)
	_, isID := parseGUID("00000000-" + p.UUID + "-0000-000000000000")
	switch {
	case len(p.Label) > fs.label:
		return fmt.Errorf("the label %q is longer than the %d bytes of %s", p.Label, fs.label, fs.name)
	case strings.Contains(p.Label, "\x00") || fs.isLabel != nil && !fs.isLabel(p.Label):
		return fmt.Errorf("%s cannot hold the label %q; keep to letters, digits, - and _", fs.name, p.Label)
	case p.UUID != "" && fs.shortID && !isID:
		return fmt.Errorf("the UUID %q is not of the form 1234-ABCD, as %s has it", p.UUID, fs.name)
	case p.UUID != "" && !fs.shortID && !isGUID:
		return fmt.Errorf("%q is not a UUID", p.UUID)
	case p.syslinux && !fs.syslinux:
		return errors.New("syslinux needs a vfat partition")
	}
	return nil
}

// Check reports what would stop the partitions from being written, such as the
// packages that are missing for them.
func Check(partitions []Partition) error {
	switch {
	case len(partitions) == 0:
		return errors.New("a disk needs partition lines, as from a feature's fstab; for another type of image, give -t")
	case !slices.ContainsFunc(partitions, func(p Partition) bool { return p.Mount == "/" }):
		return partitions[0].pos.Errorf("no partition is mounted at /")
	}
	var tools []string
	for _, p := range partitions {
		if err := p.check(); err != nil {
			return err
		}
		tools = append(tools, p.fs().tools...)
		if p.syslinux {
			tools = append(tools, "syslinux")
		}
	}
	return tool.Require(tools...)
}
