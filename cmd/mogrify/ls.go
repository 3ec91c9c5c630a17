package main

import (
	"bufio"
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mogrify/mogrify"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

func lsCommand() command {
	return command{
		name:    "ls",
		usage:   "[OPTION]... IMAGE [PATH]...",
		summary: "list the paths in an image",
		about: `IMAGE is a manifest, a directory or an image. Prints every path at or below the
PATHs, or else every path in the image, sorted. A PATH that is a symbolic link
is listed itself, unless it ends in a slash.

A PATH that is missing gets a message, the others are still listed, and the
exit status is 1.`,
		tables: inspectEnvHelp,
		examples: []example{
			{"See the modes and owners below /etc", "mogrify ls -l root.sqfs /etc"},
			{"Find a library in a container image", "mogrify ls --platform linux/arm64 app.oci | grep libssl"},
		},
		shadowedByManifest: true,
		setup: func(flags *pflag.FlagSet) runner {
			f := new(lsFlags)
			flags.BoolVarP(&f.long, "long", "l", false, "add the mode, uid/gid, size, time in UTC and link target")
			f.declare(flags)
			return f.run
		},
	}
}

type lsFlags struct {
	inspectFlags
	long bool
}

// A listedNode is a node with its path from the root.
type listedNode struct {
	path string
	node *tree.Node
}

func (f *lsFlags) run(s *session, args []string) error {
	if len(args) == 0 {
		return usagef("ls needs a manifest, a directory or an image")
	}
	image, paths := args[0], args[1:]
	if len(paths) == 0 {
		paths = []string{"/"}
	}
	f.options.ListOnly = !f.long
	return f.inspect(s, image, func(img *mogrify.Image) error {
		var tops []*tree.Node
		var missing error
		for _, path := range paths {
			n, err := findPath(img.Root(), path, 0) // Without tree.Follow, a link is listed itself.
			if err != nil {
				missing = s.reportPath(image, path, err)
				continue
			}
			tops = append(tops, n)
		}
		return cmp.Or(f.printNodes(s, img, sortedBelow(tops)), missing)
	})
}

// sortedBelow returns the nodes at or below tops, without duplicates and without the root.
// They are sorted by the bytes of their paths.
func sortedBelow(tops []*tree.Node) []listedNode {
	var nodes []listedNode
	for _, top := range tops {
		prefix := ""
		if top.Parent() != nil { // Only the root has no parent.
			nodes = append(nodes, listedNode{top.Path(), top})
			prefix = top.Path() + "/"
		}
		for path, n := range top.Paths() {
			if n != top {
				nodes = append(nodes, listedNode{prefix + path, n})
			}
		}
	}
	slices.SortFunc(nodes, func(a, b listedNode) int { return strings.Compare(a.path, b.path) })
	return slices.Compact(nodes)
}

func (f *lsFlags) printNodes(s *session, img *mogrify.Image, nodes []listedNode) error {
	stdout, err := s.interruptibleStdout()
	if err != nil {
		return err
	}
	out := bufio.NewWriter(stdout)
	for _, listed := range nodes {
		line := diff.Quote(listed.path)
		if f.long {
			line, err = longLine(img, listed)
		}
		if err == nil {
			_, err = out.WriteString(line + "\n")
		}
		if err != nil {
			break
		}
	}
	return cmp.Or(err, out.Flush())
}

// longLine returns what ls -l prints for a node.
func longLine(img *mogrify.Image, listed listedNode) (string, error) {
	n, name := listed.node, diff.Quote(listed.path)
	if n.Kind == tree.Symlink {
		name += " -> " + diff.Quote(n.Source)
	}
	var size int64
	if n.Kind == tree.File {
		content, err := img.Content(n)
		if err != nil {
			return "", err
		}
		size = content.Size
	}
	modified := time.Unix(n.Time, 0).UTC().Format("2006-01-02 15:04")
	return fmt.Sprintf("%s\t%d/%d\t%d\t%s\t%s", modeString(n.Inode), n.UID, n.GID, size, modified, name), nil
}

// modeString returns the type and the permissions as ls(1) shows them.
func modeString(in *tree.Inode) string {
	const typeLetters = "?pc?d?b?-?l?s???" // The index is the top four bits of st_mode.
	text := []byte("?rwxrwxrwx")
	text[0] = typeLetters[in.Kind&15]
	for i := range 9 {
		if in.Mode&(0o400>>i) == 0 {
			text[1+i] = '-'
		}
	}
	// The setuid, setgid and sticky bits each show in the place of an x.
	for i := range 3 {
		place := 3 + 3*i
		switch {
		case in.Mode&(0o4000>>i) == 0:
		case text[place] == 'x':
			text[place] = "sst"[i]
		default:
			text[place] = "SST"[i]
		}
	}
	return string(text)
}
