package mogrify

import (
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/transform/hostpath"
	"mogrify/transform/tree"
)

// An output may lie in a directory that was scanned, as in "mogrify scan . | mogrify emit -o a.tar".
// The scan then includes the output of the previous run, which must not go into the new image.

// dropOldOutputs drops each entry that is an output or a [Companion] from an earlier run. It
// fails if any other entry takes its content from a file that this run would overwrite.
func (img *Image) dropOldOutputs(outputs []emit.Output) error {
	for _, out := range outputs {
		if info, err := os.Stat(out.Path); err == nil && info.IsDir() {
			// A directory that is itself an input is being edited in place, and keeps its entries.
			isInput := slices.ContainsFunc(img.scans.paths, func(name string) bool { return sameFile(name, out.Path) })
			if !isInput {
				img.dropOldDirectory(out.Path, info)
			}
			continue
		}
		looksLikeOutput := func(start []byte) bool { return isBinary(start) || img.artifactExt(out) != "" }
		if err := img.dropOldFile(out.Path, looksLikeOutput); err != nil {
			return err
		}
	}
	for _, c := range img.options.Companions {
		if err := img.dropOldFile(c.Path, c.Earlier); err != nil {
			return err
		}
	}
	// Check for overlaps again, since locating the payloads has added their archives to the known inputs.
	return img.checkOverlap(outputs)
}

// dropOldFile drops the entries whose payload is the file at outputPath, which an output will replace.
// The file must be empty, or come from a scan and look like an earlier output. Otherwise the
// user has probably given the name of a source by mistake, and dropOldFile fails.
// If looksLikeOutput is nil, any content looks like an output.
func (img *Image) dropOldFile(outputPath string, looksLikeOutput func(start []byte) bool) error {
	output, err := os.Stat(outputPath)
	if err != nil || outputPath == "-" || !output.Mode().IsRegular() {
		return nil // No file will be overwritten.
	}
	for n := range img.tree.Root.All() {
		if !img.isPayload(n, output) {
			continue
		}
		// If the file cannot be read, start stays all zeros.
		start := make([]byte, min(output.Size(), 4096))
		if f, err := os.Open(outputPath); err == nil {
			_, _ = f.ReadAt(start, 0)
			_ = f.Close()
		}
		// A scan has a line for the file's directory, and gives the file's time. A handwritten
		// manifest seldom does either.
		isScanned := !n.Parent().Implied || n.Time == output.ModTime().Unix()
		isOldOutput := isScanned && (looksLikeOutput == nil || looksLikeOutput(start))
		if len(start) > 0 && !isOldOutput {
			return n.Errorf("its payload is the output %s, which is not written over", outputPath)
		}
		img.dropOutput(n, outputPath)
	}
	return nil
}

// isPayload reports whether the content of n is the file that info describes.
func (img *Image) isPayload(n *tree.Node, info fs.FileInfo) bool {
	if n.Kind != tree.File {
		return false
	}
	// If the run writes only companions, such as a depfile, the payloads have not been located yet.
	// Locate this payload only if it has the same base name as the file and needs no command to be run.
	if n.Content == nil && path.Base(n.Source) == info.Name() && n.Attr("payload.command") == "" {
		_, _ = img.tree.Content(n) // Such a run needs no payloads, so a missing payload is no error.
	}
	if n.Content == nil || n.Content.Size != info.Size() || n.Content.HostPath() == "" {
		return false
	}
	payload, _ := os.Stat(n.Content.HostPath()) // After an error, SameFile is false.
	return os.SameFile(payload, info)
}

// dropOldDirectory drops the entry for a directory that is an output. The line of a directory
// has no payload that would say where it was scanned. So the entry is recognized by a file
// below it, whose payload lies at the same relative path below the output.
func (img *Image) dropOldDirectory(output string, info fs.FileInfo) {
	absolute, _ := hostpath.Abs(output)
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

// dropOutput removes n from the tree, and warns that n is the named output.
func (img *Image) dropOutput(n *tree.Node, output string) {
	img.options.Warn(n.Errorf("it is the output %s, so it is left out", output).Error())
	n.Remove()
}
