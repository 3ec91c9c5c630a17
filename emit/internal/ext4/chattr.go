package ext4

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// These attributes of an entry hold what chattr sets.
const (
	flagsAttr   = "ext4.flags"
	projectAttr = "ext4.project"
)

// A chattrFlag is an inode flag that chattr sets, and that does not affect how the inode is stored.
type chattrFlag struct {
	letter    rune
	bit       uint32
	isForDirs bool // only a directory can have the flag
}

// chattrFlags are in the order of lsattr.
var chattrFlags = []chattrFlag{
	{'s', 0x1, false}, {'u', 0x2, false}, {'S', 0x8, false}, {'D', 0x10000, true}, {'i', immutableFlag, false},
	{'a', 0x20, false}, {'d', noDumpFlag, false}, {'A', noAtimeFlag, false}, {'c', 0x4, false}, {'j', 0x4000, false},
	{'t', 0x8000, false}, {'T', 0x20000, true}, {'C', 0x800000, false}, {'x', 0x2000000, false},
	{'P', 0x20000000, true}, {'m', 0x400, false},
}

// appliesTo reports whether Linux allows the flag on an inode of the given kind.
func (f chattrFlag) appliesTo(kind tree.Kind) bool {
	return kind == tree.Dir || kind == tree.File && !f.isForDirs || f.bit == noDumpFlag || f.bit == noAtimeFlag
}

// readChattr copies the flags and the project id of a stored inode to the attributes of the tree's inode.
func (r *reader) readChattr(s *storedInode, in *tree.Inode) {
	var letters []rune
	for _, flag := range chattrFlags {
		if s.Flags&flag.bit != 0 && flag.appliesTo(in.Kind) {
			letters = append(letters, flag.letter)
		}
	}
	if letters != nil {
		in.SetAttr(flagsAttr, string(letters))
	}
	if r.features.has(project) && s.Projid != 0 {
		in.SetAttr(projectAttr, fmt.Sprint(s.Projid))
	}
}

// planChattr takes the flags and the project id of an inode from its attributes. A flag that does
// not apply to the inode's kind is ignored, so that one rule can set flags on a whole tree.
func (p *planner) planChattr(in *inode) error {
	letters := in.node.Attr(flagsAttr)
	for _, letter := range letters {
		i := slices.IndexFunc(chattrFlags, func(flag chattrFlag) bool { return flag.letter == letter })
		if i < 0 {
			return fmt.Errorf("%s=%s: the supported letters of chattr are %s", flagsAttr, letters, flagLetters())
		}
		if chattrFlags[i].appliesTo(in.node.Kind) {
			in.flags |= chattrFlags[i].bit
		}
	}
	text := in.node.Attr(projectAttr)
	if text == "" {
		return nil
	}
	id, err := strconv.ParseUint(text, 10, 32)
	switch {
	case err != nil || id == math.MaxUint32:
		return fmt.Errorf("%s=%s: a project id must be a number below %d", projectAttr, text, uint32(math.MaxUint32))
	case p.options.Features.has(project):
		in.project = uint32(id)
	case id != 0:
		p.options.WarnOfLoss(in.node, "a project id needs the feature project, so it is left out")
	}
	return nil
}

func flagLetters() string {
	var letters strings.Builder
	for _, flag := range chattrFlags {
		letters.WriteRune(flag.letter)
	}
	return letters.String()
}
