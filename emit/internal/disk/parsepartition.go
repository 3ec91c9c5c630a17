package disk

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/verity"
	"mogrify/emit/internal/volume"
	"mogrify/lexer"
)

func (ps *parser) parsePartition(line *lexer.Action) (*Partition, error) {
	fs, err := ps.findFilesystem(line.Get("fs"))
	if err != nil {
		return nil, line.Origin().Wrap(err)
	}
	p := &Partition{Volume: volume.New(fs), pos: line.Origin(), line: line.Clone()}
	p.final = line.Get("final") == "true"
	p.bootable = line.Get("bootable") == "true"
	p.Syslinux = line.Get("syslinux") == "true"
	p.Verity = line.Get("verity") == "true"
	p.Label = line.Get("label")
	// /etc/fstab must spell the UUID as blkid does: vfat's 1234-ABCD in upper case, others in lower case.
	p.UUID = strings.ToLower(line.Get("uuid"))
	if fs.ShortID {
		p.UUID = strings.ToUpper(p.UUID)
	}
	parseEntry := ps.parseGPTEntry
	if ps.isMBR {
		parseEntry = ps.parseMBREntry
	}
	steps := []func(*Partition, *lexer.Action) error{
		ps.checkAttributes, ps.parseMount, ps.parsePlace, parseSize, parseSource, parseEntry, ps.parseVerity,
	}
	for _, step := range steps {
		if err := step(p, line); err != nil {
			return nil, p.wrapError(err)
		}
	}
	return p, nil
}

func (ps *parser) parseMount(p *Partition, line *lexer.Action) error {
	p.options = cmp.Or(line.Get("options"), "defaults")
	p.MountOptions = strings.Split(p.options, ",")
	if (p.FS.ReadOnly || p.Verity) && !slices.Contains(p.MountOptions, "ro") {
		// Add ro to the options. If they were only "defaults", ro replaces that word.
		p.options = strings.TrimPrefix(p.options+",ro", "defaults,")
	}
	mount := line.Get("mount")
	switch {
	case p.isRaw() && strings.HasPrefix(mount, "/"):
		ps.resolver.Warn(p.pos.Errorf("a raw partition gets no files, so mount=%s has no effect", mount).Error())
		p.Mount = "none"
	case !p.hasFiles():
		p.Mount = "none"
	case mount == "" || mount == "none":
		return errors.New("a filesystem needs mount=; " +
			"for one that is not mounted, write it first, and give it with fs=raw source=")
	case !strings.HasPrefix(mount, "/"):
		return fmt.Errorf("the mount point %q does not start with /", mount)
	default:
		p.Mount = path.Clean(mount)
	}
	return nil
}

// parsePlace reads number= and offset=.
func (ps *parser) parsePlace(p *Partition, line *lexer.Action) (err error) {
	if text := line.Get("number"); text != "" {
		p.number, err = strconv.Atoi(text)
		if err != nil || p.number < 1 || p.number > ps.tableLength() {
			return fmt.Errorf("number=%s: it must be from 1 to %d", lexer.Quote(text), ps.tableLength())
		}
	}
	p.Align = volume.Mebibyte
	text := line.Get("offset")
	if text == "" {
		return nil
	}
	p.Offset, err = parseBytes(text)
	if err != nil {
		return fmt.Errorf("offset: %w", err)
	}
	if p.Offset%ps.sectorSize() != 0 {
		const message = "offset=%s: a partition starts on a sector, so give a multiple of %d"
		return fmt.Errorf(message, text, ps.sectorSize())
	}
	p.isPlaced, p.Align = true, ps.sectorSize()
	if p.Verity {
		p.Align = verity.BlockSize
	}
	return nil
}

func parseSize(p *Partition, line *lexer.Action) error {
	text := line.Get("size")
	if text == "" {
		return nil
	}
	if err := p.SetSize(text); err != nil || p.Size == 0 && !p.MinSize {
		return fmt.Errorf("the size %q is not a size such as 64MiB, 2G or min", text)
	}
	p.Size = volume.RoundUp(p.Size, p.Align)
	return nil
}

// defaultType returns the type in a GPT of a partition that has no type=.
func (p *Partition) defaultType(arch string) string {
	switch {
	case p.FS == &swap:
		return "swap"
	case p.Mount == "/":
		return cmp.Or(rootTypes[arch], "linux")
	case p.Mount == "/usr" && p.Verity:
		return cmp.Or(verityTypes[arch].usr, "linux")
	}
	return "linux"
}

// parseGPTEntry reads the attributes that go into the partition's entry in a GPT, and in a hybrid MBR.
func (ps *parser) parseGPTEntry(p *Partition, line *lexer.Action) (err error) {
	kind := cmp.Or(line.Get("type"), p.defaultType(line.Get("arch")))
	if strings.HasPrefix(strings.ToLower(kind), "0x") {
		const text = "type=%s is an MBR's type, but the disk has a GPT; write mbr-type= for a hybrid, %s"
		return fmt.Errorf(text, kind, orMBR)
	}
	p.typeGUID, err = parseType(kind)
	if err != nil {
		return err
	}
	if p.typeGUID == (volume.GUID{}) {
		return errors.New("a type of all zeros marks an entry as unused; give another")
	}
	if text := line.Get("mbr-type"); text != "" {
		p.hasMBRType = true
		p.mbrType, err = parseMBRType(text)
		if err != nil {
			return err
		}
	}
	p.flags, err = parseFlags(strings.Join(line.Values("flags"), ","))
	if err != nil {
		return err
	}
	// A partition that is also in a hybrid MBR has a boot flag in each table, and bootable= sets
	// both. But in a line scanned from an input disk, bootable= is only the MBR's flag, and the
	// GPT's flag is in flags=.
	if p.bootable && (!p.hasMBRType || !pointsToDisk(line)) {
		p.flags |= legacyBoot
	}
	p.name = line.Get("name")
	if !pointsToDisk(line) {
		p.name = cmp.Or(p.name, p.Label)
	}
	if err := checkName(line.Get("name")); err != nil {
		return err
	}
	return p.parsePartUUID(line.Get("partuuid"))
}

// parsePartUUID sets the partition's UUID from text, the value of partuuid=. If the filesystem has
// no UUID of its own, as with squashfs and raw, uuid= sets the partition's UUID too.
func (p *Partition) parsePartUUID(text string) error {
	if p.FS.Nameless && p.UUID != "" {
		if text != "" && !strings.EqualFold(text, p.UUID) {
			return fmt.Errorf("%s has no UUID of its own, so uuid= and partuuid= cannot differ", p.FS.Name)
		}
		text = p.UUID
	}
	if text == "" {
		return nil
	}
	id, ok := volume.ParseGUID(text)
	if !ok || id == (volume.GUID{}) {
		return fmt.Errorf("%q is not a UUID", text)
	}
	p.id = id
	return nil
}

// parseMBREntry reads the partition's type for an MBR, and refuses or warns of the attributes that only
// a GPT can hold.
func (ps *parser) parseMBREntry(p *Partition, line *lexer.Action) (err error) {
	if line.Get("partuuid") != "" || p.FS.Nameless && p.UUID != "" {
		const text = "an MBR cannot hold a partition's GUID, and PARTUUID is its signature and the number; " +
			"give disk.id, %s"
		return fmt.Errorf(text, orGPT)
	}
	for _, name := range []string{"name", "flags"} {
		if line.Get(name) != "" {
			ps.resolver.Warn(p.pos.Errorf("an MBR cannot hold %s=, so that has no effect", name).Error())
		}
	}
	p.hasMBRType, p.mbrType = true, cmp.Or(p.FS.MBRType, mbrLinux)
	kind := cmp.Or(line.Get("mbr-type"), line.Get("type"))
	if _, isGUID := volume.ParseGUID(kind); isGUID {
		return fmt.Errorf("the type %s is a GUID, which an MBR cannot hold; give a byte such as 0x83, %s", kind, orGPT)
	}
	if kind != "" {
		p.mbrType, err = parseMBRType(kind)
	}
	return err
}

// parseSource reads the attributes that say where a partition's bytes come from.
func parseSource(p *Partition, line *lexer.Action) (err error) {
	// A filesystem gets its files from the tree, so its source= only says which partition of an input disk
	// it was scanned from. For a raw partition, source= gives the content.
	if !p.isRaw() && pointsToDisk(line) {
		p.source, err = newPayload(line.Get("source"), line)
		return err
	}
	if !p.isRaw() || line.Get("source") == "" && line.Get("payload.command") == "" {
		return nil
	}
	p.source, err = newPayload(line.Get("source"), line)
	p.Planner = &rawPlanner{p.source}
	return err
}
