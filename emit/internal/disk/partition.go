package disk

import (
	"cmp"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"mogrify/emit/internal/ext4"
	"mogrify/emit/internal/tool"
	"mogrify/emit/internal/vfat"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A Partition is a filesystem and its place in the image.
type Partition struct {
	Filesystem string // ext4, vfat or swap
	Mount      string // clean and absolute, or "none" for swap
	Label      string
	Size       int64 // 0 to fit the content

	uuid     string // for vfat, its id: XXXX-XXXX
	options  string
	kind     guid
	syslinux bool
	final    bool
	pos      lexer.Position
	root     *tree.Node // what it holds
	start    int64
}

// typeAliases are sfdisk's.
var typeAliases = map[string]string{
	"linux": "0fc63daf-8483-4772-8e79-3d69d8477de4",
	"swap":  "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f",
	"uefi":  "c12a7328-f81f-11d2-ba4b-00a0c93ec93b",
	"home":  "933ac7e1-2eb4-4f13-b844-0e14e2aef915",
	"raid":  "a19d880f-05fc-4d3b-a006-743f0f84911e",
	"lvm":   "e6d6d379-f507-44c2-a23c-238f2a3df928",
}

var typeLetters = map[string]string{"L": "linux", "S": "swap", "U": "uefi", "H": "home", "R": "raid", "V": "lvm"}

// rootTypes are those of the Discoverable Partitions Specification.
var rootTypes = map[string]string{
	"amd64":   "4f68bce3-e8cd-4db1-96e7-fbcaf984b709",
	"arm64":   "b921b045-1df0-41c3-af44-4c6f280d3fae",
	"armel":   "69dad710-2ce4-4e3c-b16c-21a1d49abed3",
	"armhf":   "69dad710-2ce4-4e3c-b16c-21a1d49abed3",
	"i386":    "44479540-f297-41b2-9af7-d131d5f0458a",
	"ppc64el": "c31c45e6-3f39-412e-80fb-4809c4980599",
	"riscv64": "72ec70a6-cf74-40e6-bd49-4bda08e8f224",
	"s390x":   "5eead9a9-fe09-4a1e-a1d7-520d00531306",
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
			case other.Mount == p.Mount && p.Filesystem != "swap":
				err = fmt.Errorf("%s is also mounted at %s", p.Mount, other.pos)
			case other.final && p.final:
				err = fmt.Errorf("the partition at %s is final too", other.pos)
			case p.Label != "" && other.Label == p.Label || p.uuid != "" && other.uuid == p.uuid:
				err = fmt.Errorf("the partition at %s has the same label or UUID", other.pos)
			}
		}
		if all = append(all, p); err != nil {
			return nil, p.pos.Wrap(err)
		}
	}
	slices.SortStableFunc(all, func(a, b Partition) int { return cmp.Compare(b.rank(), a.rank()) })
	return all, nil
}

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

func parse(a *lexer.Action) (p Partition, err error) {
	p = Partition{
		Filesystem: a.Get("fs"), Mount: a.Get("mount"), Label: a.Get("label"), uuid: a.Get("uuid"),
		options: cmp.Or(a.Get("options"), "defaults"), syslinux: a.Get("syslinux") == "true", final: a.Get("final") == "true", pos: a.Origin(),
	}
	if err := tree.CheckMacros(a); err != nil {
		return p, err
	}
	for _, name := range []string{"syslinux", "final"} {
		if value := a.Get(name); value != "" && value != "true" && value != "false" {
			return p, fmt.Errorf("%s=%s: it must be true or false", name, lexer.Quote(value))
		}
	}
	for _, attr := range a.Attrs {
		if meant := lexer.Misspelt(attr.Name, "size", "label", "uuid", "options", "type", "arch", "syslinux", "final"); meant != "" {
			return p, fmt.Errorf("unknown attribute %s (did you mean %q?)", attr.Name, meant)
		}
	}
	if debian := map[string]string{"x86_64": "amd64", "aarch64": "arm64"}[a.Get("arch")]; debian != "" {
		return p, fmt.Errorf("arch=%s: write Debian's name, %s", a.Get("arch"), debian)
	}
	kind := "linux"
	switch {
	case p.Filesystem == "swap":
		kind, p.Mount = "swap", "none"
	case p.Filesystem != "ext4" && p.Filesystem != "vfat":
		return p, fmt.Errorf("the filesystem %q is none of ext4, vfat and swap", p.Filesystem)
	case !strings.HasPrefix(p.Mount, "/"):
		return p, fmt.Errorf("the mount point %q does not start with /", p.Mount)
	default:
		if p.Mount = path.Clean(p.Mount); p.Mount == "/" {
			kind = cmp.Or(rootTypes[a.Get("arch")], kind)
		}
	}
	kind = cmp.Or(typeLetters[a.Get("type")], a.Get("type"), kind)
	var ok bool
	if p.kind, ok = parseGUID(cmp.Or(typeAliases[kind], kind)); !ok {
		return p, fmt.Errorf("the type %q is neither a GUID nor one of linux, swap, uefi, home, raid and lvm", kind)
	}
	if size := a.Get("size"); size != "" {
		if p.Size, err = tree.ParseSize(size); err != nil || p.Size == 0 || p.Size > 1<<50 {
			return p, fmt.Errorf("the size %q is not one such as 64MiB or 2G", size)
		}
	}
	// /etc/fstab must name it in the case that blkid reports.
	if p.uuid = strings.ToLower(p.uuid); p.Filesystem == "vfat" {
		p.uuid = strings.ToUpper(p.uuid)
	}
	return p, p.check()
}

func (p *Partition) check() error {
	_, isGUID := parseGUID(p.uuid)
	_, isID := parseGUID("00000000-" + p.uuid + "-0000-000000000000")
	longest := map[string]int{"ext4": 16, "vfat": 11, "swap": 15}[p.Filesystem]
	switch {
	case len(p.Label) > longest:
		return fmt.Errorf("the label %q is longer than the %d bytes of %s", p.Label, longest, p.Filesystem)
	case p.Filesystem == "vfat" && !vfat.IsLabel(p.Label):
		return fmt.Errorf("vfat cannot hold the label %q; keep to letters, digits, - and _", p.Label)
	case p.uuid != "" && p.Filesystem == "vfat" && !isID:
		return fmt.Errorf("the UUID %q is not of the form 1234-ABCD, as vfat has it", p.uuid)
	case p.uuid != "" && p.Filesystem != "vfat" && !isGUID:
		return fmt.Errorf("%q is not a UUID", p.uuid)
	case p.syslinux && p.Filesystem != "vfat":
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
		tools = append(tools, map[string][]string{"ext4": ext4.Tools, "vfat": vfat.Tools}[p.Filesystem]...)
		if p.syslinux {
			tools = append(tools, "syslinux")
		}
	}
	return tool.Require(tools...)
}
