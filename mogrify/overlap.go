package mogrify

import (
	"bytes"
	"cmp"
	"fmt"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/emit/outfile"
	"mogrify/transform/tree"
)

// checkOverlap fails if a file that the run writes would spoil another, or one
// that it reads. Payloads are not known yet, and are left to leaveOut.
func (img *Image) checkOverlap(outputs []emit.Output) error {
	o := &img.options
	var images, others []string
	for _, out := range outputs {
		images = append(images, out.Path)
	}
	for _, c := range o.Companions {
		others = append(others, c.Path)
	}
	// An image may replace the archive that it is made from, but text may not.
	if err := cmp.Or(outfile.Check(others, img.store.Found()), img.checkDevices(outputs)); err != nil {
		return err
	}
	others = slices.DeleteFunc(append(others, o.KeepTar, o.KeepRoot), func(name string) bool { return name == "" })
	return outfile.Check(slices.Concat(images, others), slices.Concat(img.source.opened, o.Protect, []string{o.CacheDir}))
}

// checkScans is checkOverlap for the directories and images among the inputs.
// With replace, an output may be one of them.
func (img *Image) checkScans(outputs []emit.Output, replace bool) error {
	var written []string
	for _, out := range outputs {
		written = append(written, out.Path)
	}
	for _, name := range img.scans.names {
		same := slices.IndexFunc(written, func(path string) bool { return sameFile(path, name) })
		if same >= 0 && !replace {
			return fmt.Errorf("%s is an input; give --replace to write over it", written[same])
		}
		if same < 0 {
			if err := outfile.Check(written, []string{name}); err != nil {
				return err
			}
		}
	}
	return nil
}

// checkDevices fails if an output is a device that an image is read from, since
// a device is written in place.
func (img *Image) checkDevices(outputs []emit.Output) error {
	for _, out := range outputs {
		info, err := os.Stat(out.Path)
		isRead := func(name string) bool { return sameFile(out.Path, name) }
		if err == nil && info.Mode().Type() == fs.ModeDevice && slices.ContainsFunc(img.store.Found(), isRead) {
			return fmt.Errorf("the device %s is an input, and cannot be written while it is read", out.Path)
		}
	}
	return nil
}

func sameFile(path, other string) bool {
	a, _ := os.Stat(path)
	b, _ := os.Stat(other)
	return os.SameFile(a, b)
}

// leaveOut drops the entries that are an earlier build of an output, as they are
// when that lies in a directory that was scanned. It fails if an output is a
// payload for any other reason.
func (img *Image) leaveOut(outputs []emit.Output) error {
	for _, out := range outputs {
		info, err := os.Stat(out.Path)
		if err == nil && info.IsDir() && slices.ContainsFunc(img.scans.names, func(name string) bool { return sameFile(name, out.Path) }) {
			continue // it is replaced by its own edit
		}
		if err == nil && info.IsDir() {
			img.leaveOutDirectory(out.Path, info)
			continue
		}
		isImage := func(start []byte) bool { return bytes.IndexByte(start, 0) >= 0 || img.extension(out) != "" }
		if err := img.leaveOutFile(out.Path, isImage); err != nil {
			return err
		}
	}
	for _, c := range img.options.Companions {
		if err := img.leaveOutFile(c.Path, c.Earlier); err != nil {
			return err
		}
	}
	return img.checkOverlap(outputs) // now that the archives are known
}

func (img *Image) leaveOutFile(name string, isEarlier func(start []byte) bool) error {
	output, err := os.Stat(name)
	if err != nil || name == "-" || !output.Mode().IsRegular() {
		return nil // there is nothing to lose
	}
	for n := range img.tree.Root.All() {
		if !img.isPayload(n, output) {
			continue
		}
		start := make([]byte, min(output.Size(), 4096))
		if f, err := os.Open(name); err == nil {
			_, _ = f.ReadAt(start, 0)
			_ = f.Close()
		}
		// A scan describes the directory and the time. A line by hand seldom does.
		scanned := !n.Parent().Implied || n.Time == output.ModTime().Unix()
		earlierBuild := scanned && (isEarlier == nil || isEarlier(start))
		if len(start) > 0 && !earlierBuild {
			return n.Errorf("its payload is the output %s, which is not written over", name)
		}
		img.dropOutput(n, name)
	}
	return nil
}

// isPayload reports whether the content of n is the file that info describes.
func (img *Image) isPayload(n *tree.Node, info fs.FileInfo) bool {
	if n.Kind != tree.File {
		return false
	}
	if n.Content == nil && path.Base(n.Source) == info.Name() && n.Attr("payload.command") == "" {
		_, _ = img.tree.Content(n) // resolve needs no payload, so it may be missing
	}
	if n.Content == nil || n.Content.Size != info.Size() || n.Content.HostPath() == "" {
		return false
	}
	payload, _ := os.Stat(n.Content.HostPath())
	return os.SameFile(payload, info)
}

func (img *Image) dropOutput(n *tree.Node, output string) {
	img.options.Warn(fmt.Sprint(n.Errorf("it is the output %s, so it is left out", output)))
	n.Remove()
}

// leaveOutDirectory drops the entry that a scan of something above the output
// made of it. A directory's line has no payload, so those of its files must tell.
func (img *Image) leaveOutDirectory(output string, info fs.FileInfo) {
	absolute, _ := filepath.Abs(output)
	for dir := range img.tree.Root.All() {
		if dir.Kind != tree.Dir || dir.Name() != filepath.Base(absolute) || dir.Implied || dir.Parent().Implied {
			continue
		}
		for below, n := range dir.Paths() {
			if n.Content == nil {
				continue
			}
			source, ok := strings.CutSuffix(n.Content.HostPath(), "/"+below)
			if found, _ := os.Stat(source); ok && os.SameFile(found, info) {
				img.dropOutput(dir, output)
				break
			}
		}
	}
}
