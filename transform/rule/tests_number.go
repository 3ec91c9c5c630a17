package rule

import (
	"math"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// The tests in this file compare a number, such as a size, with a constant.

// A numericProperty is a number that describes an entry. Each property gives two tests:
// NAME(N) and NAME_range(LEAST, MOST).
type numericProperty struct {
	name  string
	kind  tree.Kind // the only kind that can pass the test; 0 if every kind can
	needs needs     // what the test looks at besides an entry's path and type
	value func(*subject) int64
}

// numberTests returns the rows that the numeric properties add to the table of tests.
func numberTests() (defs []testDef) {
	for _, prop := range []numericProperty{
		{name: "filesize", kind: tree.File, needs: needsEntry, value: (*subject).size},
		{name: "dirsize", kind: tree.Dir, needs: needsStat, value: (*subject).size},
		{name: "size", needs: needsStat, value: (*subject).size},
		{name: "tailsize", kind: tree.File, needs: needsEntry, value: (*subject).tailSize},
		{name: "fileblocks", kind: tree.File, needs: needsStat, value: (*subject).blocks},
		{name: "dirblocks", kind: tree.Dir, needs: needsStat, value: (*subject).blocks},
		{name: "blocks", needs: needsStat, value: (*subject).blocks},
		{name: "inode", needs: needsStat, value: (*subject).inodeNumber},
		{name: "nlink", needs: needsStat, value: (*subject).linkCount},
		{name: "uid", needs: needsEntry, value: func(s *subject) int64 { return int64(s.UID) }},
		{name: "gid", needs: needsEntry, value: func(s *subject) int64 { return int64(s.GID) }},
		{name: "depth", value: func(s *subject) int64 { return int64(s.depth) }},
		{name: "dircount", kind: tree.Dir, needs: needsTree, value: (*subject).childCount},
	} {
		defs = append(defs,
			// The two numbers are the minimum and the maximum number of arguments.
			testDef{prop.name, 1, 1, prop.needs, prop.compileComparison},
			testDef{prop.name + "_range", 2, 2, prop.needs, prop.compileRange},
		)
	}
	return defs
}

// compileComparison compiles NAME(N), in which N may follow <, <=, >, >=, - or +.
func (prop numericProperty) compileComparison(p *parser, args []string) (test, error) {
	digits := strings.TrimLeft(args[0], "<>=+-")
	n, err := tree.ParseSize(digits)
	switch args[0][:len(args[0])-len(digits)] {
	case "":
		return prop.within(p, n, n), err
	case "<", "-":
		return prop.within(p, math.MinInt64, n-1), err
	case "<=":
		return prop.within(p, math.MinInt64, n), err
	case ">", "+":
		// The min keeps n+1 from overflowing.
		return prop.within(p, min(n, math.MaxInt64-1)+1, math.MaxInt64), err
	case ">=":
		return prop.within(p, n, math.MaxInt64), err
	}
	// The operator is unknown. Parsing the whole argument gives the error message.
	_, err = tree.ParseSize(args[0])
	return nil, err
}

// compileRange compiles NAME_range(LEAST, MOST).
func (prop numericProperty) compileRange(p *parser, args []string) (test, error) {
	least, err := tree.ParseSize(args[0])
	if err != nil {
		return nil, err
	}
	most, err := tree.ParseSize(args[1])
	return prop.within(p, least, most), err
}

// within returns a test that passes if the property's value lies in the range [least, most].
func (prop numericProperty) within(p *parser, least, most int64) test {
	if prop.name == "nlink" || prop.name == "inode" {
		p.beforePass((*Runner).countInodes)
	}
	return func(s *subject) bool {
		if prop.kind != 0 && s.Kind != prop.kind {
			return false
		}
		n := prop.value(s)
		return least <= n && n <= most
	}
}

// statAttr returns the value of an attribute that scan --stat recorded on the host, and
// whether the entry has that attribute.
func (s *subject) statAttr(attr string) (int64, bool) {
	text := s.Attr(attr)
	if text == "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(text, 10, 64) // The tree has checked the number.
	return n, true
}

// diskBlockSize is the block size that is assumed when a size on disk was not recorded.
const diskBlockSize = 4096

// size returns the entry's st_size. For a directory it is an estimate, unless scan --stat
// recorded it.
func (s *subject) size() int64 {
	switch s.Kind {
	case tree.File:
		content := s.content()
		if content != nil {
			return content.Size
		}
	case tree.Symlink:
		return int64(len(s.Source))
	case tree.Dir:
		if size, ok := s.statAttr("stat.size"); ok {
			return size
		}
		const entrySize = 32 // the assumed bytes of a directory entry
		return (int64(s.node.Len())*entrySize/diskBlockSize + 1) * diskBlockSize
	default:
	}
	return 0
}

func (s *subject) childCount() int64 { return int64(s.node.Len()) }

// tailSize returns the number of bytes after the last whole block of a file.
func (s *subject) tailSize() int64 { return s.size() % int64(s.runner.BlockSize) }

// blocks returns the entry's st_blocks, which counts units of 512 bytes. If scan --stat did not record the
// count, a symbolic link has 0, and the count of any other entry is estimated from its size.
func (s *subject) blocks() int64 {
	if blocks, ok := s.statAttr("stat.blocks"); ok || s.Kind == tree.Symlink {
		return blocks
	}
	return (s.size() + diskBlockSize - 1) / diskBlockSize * (diskBlockSize / 512)
}

// linkCount returns the entry's st_nlink.
func (s *subject) linkCount() int64 {
	if links, ok := s.statAttr("stat.nlink"); ok {
		return links
	}
	return int64(s.Links)
}

// inodeNumber returns the entry's st_ino.
func (s *subject) inodeNumber() int64 {
	if number, ok := s.statAttr("stat.inode"); ok {
		return number
	}
	return s.runner.inodeNumbers[s.Inode]
}

// countInodes counts the links and numbers the inodes, once for each pass.
func (r *Runner) countInodes() error {
	if r.inodeNumbers == nil {
		r.Tree.Root.CountLinks()
		r.inodeNumbers = map[*tree.Inode]int64{}
		for n := range r.Tree.Root.Inodes() {
			r.inodeNumbers[n.Inode] = int64(len(r.inodeNumbers)) + 1
		}
	}
	return nil
}
