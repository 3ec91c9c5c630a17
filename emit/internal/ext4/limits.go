package ext4

import (
	"fmt"
	"math"
	"strings"

	"mogrify/emit/internal/limit"
	"mogrify/transform/tree"
)

const (
	maxLinks = 65000

	accessACL  = "system.posix_acl_access"
	defaultACL = "system.posix_acl_default"
)

// Limits are those of ext4 with this package's sizes of block and inode.
var Limits = limit.Table{
	Format: "ext4", Name: limit.LinuxName, Target: limit.LinuxPath, Size: 16383<<30 - 1,
	Links: maxLinks, Subdirectories: maxLinks - 2, // more would need an index, which debugfs does not make
	Times: limit.Times{First: math.MinInt32, Last: 3<<32 + math.MaxInt32}, LinuxDevices: true,
	Xattrs: xattrNames, XattrName: limit.LinuxXattrName, XattrValue: limit.LinuxXattrValue, Other: checkEntry,
}

// xattrNames are those that Linux lists. ext4 stores a number in place of each.
var xattrNames = []string{"user.", "trusted.", "security.", accessACL, defaultACL}

func checkEntry(n *tree.Node) error {
	if n.Parent() == nil && n.Links == maxLinks && n.Child(lostFound) == nil {
		return fmt.Errorf("ext4 holds only %d subdirectories in a directory, and %s is one", maxLinks-2, lostFound)
	}
	return checkXattrs(n)
}

// checkXattrs checks that all fit in one block, and that debugfs can convert the ACLs.
func checkXattrs(n *tree.Node) error {
	const header, entry, end = 32, 16, 4
	used := header + end
	for _, x := range n.Xattrs() {
		for _, kept := range xattrNames {
			rest, ok := strings.CutPrefix(x.Name, kept)
			if ok && (rest == "" || strings.HasSuffix(kept, ".")) {
				used += entry + wholeWords(len(rest)) + wholeWords(len(x.Value))
			}
		}
		if (x.Name == accessACL || x.Name == defaultACL) && !isACL(x.Value) {
			return fmt.Errorf("the value of %s is not an ACL", x.Name)
		}
	}
	if used > blockSize {
		return fmt.Errorf("ext4 holds only %d bytes of xattrs for an entry, and these take %d", blockSize, used)
	}
	return nil
}

// isACL reports whether value is version 2 and some entries, each of eight
// bytes that start with one of six tags.
func isACL(value string) bool {
	entries, ok := strings.CutPrefix(value, "\x02\x00\x00\x00")
	if !ok || entries == "" || len(entries)%8 != 0 {
		return false
	}
	for i := 0; i < len(entries); i += 8 {
		if strings.IndexByte("\x01\x02\x04\x08\x10\x20", entries[i]) < 0 || entries[i+1] != 0 {
			return false
		}
	}
	return true
}

func wholeWords(size int) int { return (size + 3) &^ 3 }
