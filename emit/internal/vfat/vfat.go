// Package vfat writes a tree as a FAT filesystem, with mkfs.vfat and mtools.
// FAT has no owners, modes or xattrs, and times only from 1980, in steps of two
// seconds. A hard link becomes a copy.
package vfat

import (
	"cmp"
	"context"
	"os"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf16"
	"unicode/utf8"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

// Tools are the programs that [Write] runs.
var Tools = []string{"mkfs.vfat", "mcopy"}

const (
	earliest = 315532800  // 1980
	latest   = 4354819198 // the end of 2107
	fat32    = 64 << 20   // the size from which it has enough clusters
)

// Options describe the filesystem.
type Options struct {
	Label    string
	ID       string // eight hexadecimal digits
	Time     int64
	Syslinux bool // install that boot loader, with its files in /syslinux
	Lose     func(n *tree.Node, what string)
}

// Needs returns about how many bytes root takes.
func Needs(root *tree.Node) (size int64) {
	for n := range root.All() {
		if size += 4096; n.Kind == tree.File {
			size += n.Content.Size
		}
	}
	return size
}

// IsLabel reports whether FAT allows the characters of a label.
func IsLabel(label string) bool {
	forbidden := func(r rune) bool { return r < ' ' || r > '~' || strings.ContainsRune(`*?.,;:/\|+=<>[]"`, r) }
	return !strings.ContainsFunc(label, forbidden) && strings.TrimSpace(label) == label
}

type writer struct {
	Options
	bench  *tool.Bench
	hidden disguises
}

// Write makes a filesystem that fills the file image, which is size bytes of zeros.
func Write(ctx context.Context, image string, size int64, root *tree.Node, o Options) error {
	b, err := tool.NewBench(image)
	if err != nil {
		return err
	}
	defer b.Close()
	b.Env = []string{"MTOOLS_SKIP_CHECK=1", "MTOOLSRC=/dev/null", "SOURCE_DATE_EPOCH=" + strconv.FormatInt(min(max(o.Time, earliest), latest), 10)}

	args := []string{"--invariant", "-i", o.ID}
	if o.Label != "" {
		args = append(args, "-n", o.Label)
	}
	if size >= fat32 {
		args = append(args, "-F", "32")
	}
	if _, err := b.Run(ctx, "mkfs.vfat", append(args, tool.Image)...); err != nil {
		return tool.Full(err, "too small", "too few blocks", "Not enough")
	}
	w := &writer{o, b, disguises{}}
	if err := w.copyChildren(ctx, root, "::/"); err != nil {
		return err
	}
	if err := w.hidden.reveal(ctx, image); err != nil || !o.Syslinux {
		return err
	}
	return installSyslinux(ctx, b, root)
}

// stage is the folder in the bench that holds one directory's entries.
const stage = "stage"

// copyChildren copies one level at a time into the directory to. Left to recurse,
// mcopy would take the entries in the host's order.
func (w *writer) copyChildren(ctx context.Context, dir *tree.Node, to string) error {
	if err := os.Mkdir(w.bench.Path(stage), 0o700); err != nil {
		return err
	}
	var staged []string
	folded, names := map[string]bool{}, map[*tree.Node]string{}
	for _, n := range dir.Children() {
		if n.Kind != tree.Dir && n.Kind != tree.File {
			w.Lose(n, "vfat holds only files and directories, so it is left out")
			continue
		}
		if err := check(n, folded); err != nil {
			return err
		}
		names[n] = w.hidden.hide(n.Name())
		staged = append(staged, stage+"/"+names[n])
		if err := w.put(ctx, stage+"/"+names[n], n); err != nil {
			return err
		}
	}
	// A name such as progra~1 must be there before a long one takes it as its short name.
	slices.SortStableFunc(staged, func(a, b string) int { return strings.Count(b, "~") - strings.Count(a, "~") })
	err := tool.Full(w.mcopy(ctx, dir, staged, to), "Disk full", "No directory slots")
	err = cmp.Or(err, os.RemoveAll(w.bench.Path(stage)))
	for _, n := range dir.Children() {
		if err == nil && n.Len() > 0 {
			err = w.copyChildren(ctx, n, to+names[n]+"/")
		}
	}
	return err
}

// mcopy copies in batches. It grows a directory by one cluster for a name, and
// gives up if that is too little. So a name that may need two goes by itself,
// and gets a second try.
func (w *writer) mcopy(ctx context.Context, dir *tree.Node, names []string, to string) error {
	const batchSize, longName = 256, 15 * 13 // a cluster has 16 slots or more, and a slot 13 characters
	isLong := func(name string) bool { return len(name) > longName }
	for len(names) > 0 {
		batch := names[:min(len(names), batchSize)]
		if i := slices.IndexFunc(batch, isLong); i >= 0 {
			batch = batch[:max(i, 1)]
		}
		args := slices.Concat([]string{"-i", tool.Image, "-s", "-m", "-Q", "-D", "s"}, batch, []string{to})
		_, err := w.bench.Run(ctx, "mcopy", args...)
		if err != nil && isLong(batch[0]) {
			_, err = w.bench.Run(ctx, "mcopy", args...)
		}
		if err != nil {
			return dir.Errorf("%w", err)
		}
		names = names[len(batch):]
	}
	return nil
}

func (w *writer) put(ctx context.Context, name string, n *tree.Node) (err error) {
	path := w.bench.Path(name)
	if n.Kind == tree.Dir {
		err = os.Mkdir(path, 0o700)
	} else {
		err = w.bench.Put(ctx, name, n)
	}
	if err != nil {
		return err
	}
	at := time.Unix(max(n.Time, earliest), 0)
	return os.Chtimes(path, at, at)
}

func check(n *tree.Node, folded map[string]bool) error {
	name, upper := n.Name(), strings.ToUpper(n.Name())
	forbidden := func(r rune) bool { return r < ' ' || strings.ContainsRune(`"*:<>?\|`, r) }
	reserved := []string{"CON", "AUX", "PRN", "NUL", "COM1", "COM2", "COM3", "COM4", "LPT1", "LPT2", "LPT3", "LPT4"}
	switch {
	case !utf8.ValidString(name) || strings.ContainsFunc(name, forbidden) || strings.TrimRight(name, ". ") != name ||
		len(utf16.Encode([]rune(name))) > maxName || slices.Contains(reserved, upper):
		return n.Errorf("vfat cannot hold this name")
	case folded[upper]:
		return n.Errorf("another name here differs only in case, which vfat ignores")
	case n.Kind == tree.File && n.Content.Size >= 1<<32:
		return n.Errorf("vfat holds only files under 4 GiB")
	case n.Time > latest:
		return n.Errorf("vfat holds only times up to 2107")
	}
	folded[upper] = true
	return nil
}
