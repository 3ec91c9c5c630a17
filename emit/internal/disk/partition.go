package disk

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/volume"
	"mogrify/lexer"
)

// A Partition is a filesystem and its place in the image. The mount point of swap
// and of a raw partition is "none".
type Partition struct {
	volume.Volume
	pos     lexer.Position
	options string // for /etc/fstab

	number   int   // in the table, from 1; 0 until it has one
	final    bool  // it lies after the others
	isPlaced bool  // Offset is settled, at first only by offset=
	ebrGap   int64 // how far before a logical partition its extended boot record lies

	name       string
	id         volume.GUID // zero until it is given or derived
	kind       volume.GUID
	flags      uint64
	bootable   bool
	mbrType    byte
	hasMBRType bool // it is listed in the MBR

	source   *payload   // of a raw partition
	hashes   *Partition // the one that verity=true adds
	isHashes bool       // it is such a one
	rootHash [32]byte
	spool    *os.File // has its bytes, if it was written before its place was known

	// These are for a partition that comes from a disk among the inputs.
	line       lexer.Action
	origin     *SourcePartition
	isCopied   bool  // it is unchanged
	keepsIDs   bool  // its UUID and that of its hashes are not the root hash
	oldSize    int64 // of its filesystem, if that did not fill it and may stay as small
	unwritable error // why it can only be copied
}

func (p *Partition) isRaw() bool    { return p.FS == &raw }
func (p *Partition) hasFiles() bool { return p.FS != &swap && !p.isRaw() }
func (p *Partition) end() int64     { return p.Offset + p.Size }

// explain gives an error the position of the line of p. If that comes from a disk, the error also
// gets the number, since all lines of a disk that is read directly have the same position.
func (p *Partition) explain(err error) error {
	if err != nil && pointsToDisk(&p.line) {
		err = fmt.Errorf("partition %s: %w", cmp.Or(p.line.Get("number"), p.line.Get("source")), err)
	}
	return p.pos.Wrap(err)
}

// isOwnSetting reports whether an attribute, such as squashfs.comp, is a setting of a read-only partition.
func (p *Partition) isOwnSetting(name string) bool {
	return p.FS.ReadOnly && strings.HasPrefix(name, p.FS.Name+".")
}

// ownSettings returns those attributes as set lines.
func (p *Partition) ownSettings() (lines []lexer.Action) {
	for _, attr := range p.line.Attrs {
		isSeen := func(line lexer.Action) bool { return line.Get("name") == attr.Name }
		if !p.isOwnSetting(attr.Name) || slices.ContainsFunc(lines, isSeen) {
			continue
		}
		line := lexer.Action{Type: "set", Pos: p.pos}
		line.Add("name", attr.Name)
		for _, value := range p.line.Values(attr.Name) {
			line.Add("value", value)
		}
		lines = append(lines, line)
	}
	return lines
}

func (p *Partition) depth() int {
	if p.Mount == "/" {
		return 0
	}
	return max(strings.Count(p.Mount, "/"), 1)
}

func (ps *parser) parsePartition(line *lexer.Action) (*Partition, error) {
	fs, err := ps.findFilesystem(line.Get("fs"))
	if err != nil {
		return nil, line.Origin().Wrap(err)
	}
	p := &Partition{Volume: volume.New(fs), pos: line.Origin(), line: line.Clone()}
	p.final, p.bootable = line.Get("final") == "true", line.Get("bootable") == "true"
	p.Syslinux, p.Verity = line.Get("syslinux") == "true", line.Get("verity") == "true"
	// /etc/fstab must name the UUID in the case that blkid reports.
	p.Label, p.UUID = line.Get("label"), strings.ToLower(line.Get("uuid"))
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
			return nil, p.explain(err)
		}
	}
	return p, nil
}

func (ps *parser) parseMount(p *Partition, line *lexer.Action) error {
	p.options = cmp.Or(line.Get("options"), "defaults")
	p.MountOptions = strings.Split(p.options, ",")
	if (p.FS.ReadOnly || p.Verity) && !slices.Contains(p.MountOptions, "ro") {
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
		p.Align = verityBlockSize
	}
	return nil
}

func parseSize(p *Partition, line *lexer.Action) error {
	text := line.Get("size")
	if text == "" {
		return nil
	}
	if err := p.SetSize(text); err != nil || p.Size == 0 && !p.Least {
		return fmt.Errorf("the size %q is not one such as 64MiB, 2G or min", text)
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

func (ps *parser) parseGPTEntry(p *Partition, line *lexer.Action) (err error) {
	kind := cmp.Or(line.Get("type"), p.defaultType(line.Get("arch")))
	if strings.HasPrefix(strings.ToLower(kind), "0x") {
		const text = "type=%s is an MBR's type, but the disk has a GPT; write mbr-type= for a hybrid, %s"
		return fmt.Errorf(text, kind, orMBR)
	}
	p.kind, err = parseType(kind)
	if err != nil {
		return err
	}
	if p.kind == (volume.GUID{}) {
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
	// A scan gives a hybrid's two flags apart: bootable= is that of the MBR, and flags= has that of the GPT.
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
	return p.parseID(line.Get("partuuid"))
}

// parseID settles the partition's UUID, if the line gives one.
func (p *Partition) parseID(text string) error {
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
