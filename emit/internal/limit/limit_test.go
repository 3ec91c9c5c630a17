package limit

import (
	"fmt"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

func TestBothSidesOfEachLimit(t *testing.T) {
	table := Table{
		Format: "toyfs", Name: 8, Target: 9, Size: 1<<30 - 1, Links: 3, Subdirectories: 2, Times: Times{-1, 1 << 31},
		LinuxDevices: true, Xattrs: []string{"user.", "system.acl"},
		XattrName: LinuxXattrName, XattrValue: LinuxXattrValue,
	}
	text := func(size int) string { return strings.Repeat("x", size) }
	add := func(root *tree.Node, in tree.Inode) { root.Link("odd", &in) }
	for _, tt := range []struct {
		want string
		fill func(root *tree.Node, past int) // past is 0 for a tree at the limit, and 1 for a tree just over it
	}{
		{"names of up to 8 bytes", func(root *tree.Node, past int) { root.Link(text(8+past), &tree.Inode{Kind: tree.Fifo}) }},
		{"link targets of up to 9 bytes", func(root *tree.Node, past int) { add(root, tree.Inode{Kind: tree.Symlink, Source: text(9 + past)}) }},
		{"files under 1 GiB", func(root *tree.Node, past int) {
			add(root, tree.Inode{Kind: tree.File, Content: tree.SectionContent(nil, 0, int64(1<<30-1+past))})
		}},
		{"3 names for a file", func(root *tree.Node, past int) {
			in := &tree.Inode{Kind: tree.Fifo}
			for i := range 3 + past {
				root.Link(fmt.Sprint(i), in)
			}
		}},
		{"2 subdirectories", func(root *tree.Node, past int) {
			for i := range 2 + past {
				root.Link(fmt.Sprint(i), &tree.Inode{Kind: tree.Dir})
			}
		}},
		{"times from 1969 to 2038", func(root *tree.Node, past int) { add(root, tree.Inode{Kind: tree.Fifo, Time: int64(-1 - past)}) }},
		{"times from 1969 to 2038", func(root *tree.Node, past int) { add(root, tree.Inode{Kind: tree.Fifo, Time: 1<<31 + int64(past)}) }},
		{"majors below 4096", func(root *tree.Node, past int) { add(root, tree.Inode{Kind: tree.Char, Major: uint32(4095 + past)}) }},
		{"majors below 4096", func(root *tree.Node, past int) { add(root, tree.Inode{Kind: tree.Char, Minor: uint32(1048575 + past)}) }},
		{"name is over 255", func(root *tree.Node, past int) { root.SetXattr("user."+text(250+past), "") }},
		{"value over 65536", func(root *tree.Node, past int) {
			root.SetXattr("system.acl", text(65536+past))
			root.SetXattr("system.acl2", text(70000)) // The format does not store this xattr.
		}},
		{"65536 bytes of xattr names", func(root *tree.Node, past int) {
			for i := range 256 + past {
				root.SetXattr(fmt.Sprintf("user.%0250d", i), "")
			}
		}},
	} {
		for past := range 2 {
			root := &tree.Node{Inode: &tree.Inode{Kind: tree.Dir}}
			tt.fill(root, past)
			root.CountLinks()
			err := table.Check(root)
			if past == 0 && err != nil || past == 1 && !strings.Contains(fmt.Sprint(err), tt.want) {
				t.Errorf("%s, %d past the limit: %v", tt.want, past, err)
			}
			if err := new(Table).Check(root); err != nil {
				t.Errorf("an empty table: %v", err)
			}
		}
	}
}

func TestTimeIsNotBlamedOnAnImpliedDirectory(t *testing.T) {
	root := tree.NewRoot()
	root.Descend("a/b").Link("late", &tree.Inode{Kind: tree.Fifo, Pos: lexer.Position{File: "in.p5m", Line: 7}})
	for n := range root.All() {
		n.Time = 1 << 32
	}
	table := Table{Format: "toyfs", Times: Times{0, 1<<32 - 1}}
	want := `in.p5m:7: "a/b/late": toyfs holds only times from 1970 to 2106, not 21060207T062816Z`
	if diff := cmp.Diff(want, fmt.Sprint(table.Check(root))); diff != "" {
		t.Error(diff)
	}
}
