package rule

import (
	"math"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// A quantity gives two tests: NAME(N) and NAME_range(LEAST, MOST).
type quantity struct {
	name  string
	only  tree.Kind // other kinds fail the test; 0 for all
	needs needs
	of    func(*subject) int64
}

func numberTests() (kinds []testKind) {
	for _, q := range []quantity{
		{name: "filesize", only: tree.File, needs: needsEntry, of: (*subject).size},
		{name: "dirsize", only: tree.Dir, needs: needsStat, of: (*subject).size},
		{name: "size", needs: needsStat, of: (*subject).size},
		{name: "tailsize", only: tree.File, needs: needsEntry, of: func(s *subject) int64 { return s.size() % int64(s.run.BlockSize) }},
		{name: "fileblocks", only: tree.File, needs: needsStat, of: (*subject).blocks},
		{name: "dirblocks", only: tree.Dir, needs: needsStat, of: (*subject).blocks},
		{name: "blocks", needs: needsStat, of: (*subject).blocks},
		{name: "inode", needs: needsStat, of: (*subject).number},
		{name: "nlink", needs: needsStat, of: (*subject).links},
		{name: "uid", needs: needsEntry, of: func(s *subject) int64 { return int64(s.UID) }},
		{name: "gid", needs: needsEntry, of: func(s *subject) int64 { return int64(s.GID) }},
		{name: "depth", of: func(s *subject) int64 { return int64(s.depth) }},
		{name: "dircount", only: tree.Dir, needs: needsTree, of: func(s *subject) int64 { return int64(s.node.Len()) }},
	} {
		kinds = append(kinds, testKind{q.name, 1, 1, q.needs, q.compare}, testKind{q.name + "_range", 2, 2, q.needs, q.between})
	}
	return kinds
}

func (q quantity) compare(p *parser, args []string) (test, error) {
	digits := strings.TrimLeft(args[0], "<>=+-")
	n, err := tree.ParseSize(digits)
	switch args[0][:len(args[0])-len(digits)] {
	case "":
		return q.within(p, n, n), err
	case "<", "-":
		return q.within(p, math.MinInt64, n-1), err
	case "<=":
		return q.within(p, math.MinInt64, n), err
	case ">", "+":
		return q.within(p, min(n, math.MaxInt64-1)+1, math.MaxInt64), err
	case ">=":
		return q.within(p, n, math.MaxInt64), err
	}
	_, err = tree.ParseSize(args[0])
	return nil, err
}

func (q quantity) between(p *parser, args []string) (test, error) {
	least, err := tree.ParseSize(args[0])
	if err != nil {
		return nil, err
	}
	most, err := tree.ParseSize(args[1])
	return q.within(p, least, most), err
}

func (q quantity) within(p *parser, least, most int64) test {
	if q.name == "nlink" || q.name == "inode" {
		p.before((*Runner).countInodes)
	}
	return func(s *subject) bool {
		if q.only != 0 && s.Kind != q.only {
			return false
		}
		n := q.of(s)
		return least <= n && n <= most
	}
}

// recorded returns what scan --stat found on the host, if it was asked.
func (s *subject) recorded(attr string) (int64, bool) {
	text := s.Attr(attr)
	if text == "" {
		return 0, false
	}
	n, _ := strconv.ParseInt(text, 10, 64)
	return n, true
}

// unit is the size in which derived sizes on disk grow.
const unit = 4096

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
		if size, ok := s.recorded("stat.size"); ok {
			return size
		}
		const entrySize = 32
		return (int64(s.node.Len())*entrySize/unit + 1) * unit
	default:
	}
	return 0
}

// content returns nil after an error.
func (s *subject) content() *tree.Content {
	if s.Content == nil {
		n := s.node
		if n.Inode != s.Inode { // within stat()
			n = s.target(0)
		}
		_, err := s.run.Tree.Content(n)
		s.run.fail(err)
	}
	return s.Content
}

func (s *subject) blocks() int64 {
	if blocks, ok := s.recorded("stat.blocks"); ok || s.Kind == tree.Symlink {
		return blocks
	}
	return (s.size() + unit - 1) / unit * (unit / 512)
}

func (s *subject) links() int64 {
	if links, ok := s.recorded("stat.nlink"); ok {
		return links
	}
	return int64(s.Links)
}

func (s *subject) number() int64 {
	if number, ok := s.recorded("stat.inode"); ok {
		return number
	}
	return s.run.numbers[s.Inode]
}

// countInodes derives link counts and inode numbers, once for each pass.
func (r *Runner) countInodes() error {
	if r.numbers == nil {
		r.Tree.Root.CountLinks()
		r.numbers = map[*tree.Inode]int64{}
		for n := range r.Tree.Root.Inodes() {
			r.numbers[n.Inode] = int64(len(r.numbers)) + 1
		}
	}
	return nil
}
