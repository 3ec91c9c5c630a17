package disk

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/volume"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A Partition is a filesystem and its place in the image. The mount point of swap is "none".
type Partition struct {
	volume.Volume
	write format.WriteVolume

	id      volume.GUID // in the table
	kind    volume.GUID
	options string
	final   bool
	pos     lexer.Position
}

// Parse reads partition lines, and returns them in the order of the disk:
// the deepest mount point first, and the one marked final last.
func Parse(lines []lexer.Action, filesystems []*format.Filesystem) ([]Partition, error) {
	filesystems = append(slices.Clip(filesystems), &swap)
	var all []Partition
	for i := range lines {
		p, err := parse(&lines[i], filesystems)
		if i == gptEntries {
			err = fmt.Errorf("a disk holds only %d partitions", gptEntries)
		}
		for _, other := range all {
			switch {
			case err != nil:
			case other.Mount == p.Mount && !p.isSwap():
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

func (p *Partition) isSwap() bool { return p.FS == &swap }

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

func parse(a *lexer.Action, filesystems []*format.Filesystem) (Partition, error) {
	p := Partition{options: cmp.Or(a.Get("options"), "defaults"), final: a.Get("final") == "true", pos: a.Origin()}
	p.Mount, p.Label, p.UUID = a.Get("mount"), a.Get("label"), a.Get("uuid")
	p.Syslinux = a.Get("syslinux") == "true"
	findFilesystem := func(a *lexer.Action) (err error) {
		p.FS, err = find(filesystems, a.Get("fs"))
		return err
	}
	for _, step := range []func(*lexer.Action) error{tree.CheckMacros, checkAttributes, findFilesystem, p.parsePlace, p.parseSize, p.parseQuota, p.parseJournal} {
		if err := step(a); err != nil {
			return p, err
		}
	}
	if p.FS.ReadOnly && !slices.Contains(strings.Split(p.options, ","), "ro") {
		p.options = strings.TrimPrefix(p.options+",ro", "defaults,")
	}
	// /etc/fstab must name it in the case that blkid reports.
	p.UUID = strings.ToLower(p.UUID)
	if p.FS.ShortID {
		p.UUID = strings.ToUpper(p.UUID)
	}
	return p, p.Check()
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

func find(filesystems []*format.Filesystem, name string) (*format.Filesystem, error) {
	var names []string
	for _, fs := range filesystems {
		if fs.Name == name {
			return fs, nil
		}
		names = append(names, fs.Name)
	}
	last := len(names) - 1
	return nil, fmt.Errorf("the filesystem %q is none of %s and %s", name, strings.Join(names[:last], ", "), names[last])
}

// parsePlace settles the mount point and the type.
func (p *Partition) parsePlace(a *lexer.Action) (err error) {
	kind := "linux"
	switch {
	case p.isSwap():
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
	if asked != nil && !p.FS.Quotas {
		return fmt.Errorf("%s has no quotas", p.FS.Name)
	}
	asked = append(asked, strings.Split(p.options, ",")...)
	for _, kind := range kinds {
		if slices.Contains(asked, kind+"quota") || kind == "usr" && slices.Contains(asked, "quota") {
			p.Quotas = append(p.Quotas, kind+"quota")
		}
	}
	return nil
}

func (p *Partition) parseJournal(a *lexer.Action) error {
	text := a.Get("journal-size")
	if text == "" {
		return nil
	}
	if p.FS.MaxJournal == 0 {
		return fmt.Errorf("%s has no journal", p.FS.Name)
	}
	size, err := tree.ParseSize(text)
	if err != nil || size < p.FS.MinJournal || size > p.FS.MaxJournal {
		return fmt.Errorf("journal-size=%s: it must be a size from %s to %s", lexer.Quote(text), volume.SizeText(p.FS.MinJournal), volume.SizeText(p.FS.MaxJournal))
	}
	p.Journal = volume.WholeMebibytes(size)
	if p.Size != 0 && p.Size <= 2*p.Journal {
		return fmt.Errorf("a journal of %s must be less than half of size=%s", volume.SizeText(p.Journal), volume.SizeText(p.Size))
	}
	return nil
}
