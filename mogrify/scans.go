package mogrify

import (
	"cmp"
	"iter"
	"slices"
	"strings"

	"mogrify/emit/infile"
	"mogrify/lexer"
	"mogrify/transform"
	"mogrify/transform/tree"
)

// scans records the directories and images among the inputs.
type scans struct {
	images []*infile.Image // their trees, which are kept only until the image's tree is built
	paths  []string        // the inputs that were read from a path
	piped  []string        // the names of the inputs that were read as streams
	dirs   []string        // every directory on the host that was listed

	base            *infile.Base // the container image of [Options.Base], or nil
	hasContainer    bool
	hasCpio         bool
	hasDisk         bool
	settingsFormats []string // the formats for which an input has supplied settings

	// If graft is set, [scans.lines] passes each tree to graft, which adds the tree to the image
	// whole, and yields no entry lines.
	graft func(root *tree.Node)
}

// lines yields the lines that scan prints for img. If s.graft is set, it yields only the settings.
func (s *scans) lines(img *infile.Image) iter.Seq[*lexer.Action] {
	return func(yield func(*lexer.Action) bool) {
		if s.graft == nil {
			img.Lines()(yield)
			return
		}
		settings := infile.Image{Root: tree.NewRoot(), Settings: img.Settings}
		for a := range settings.Lines() {
			if !yield(a) {
				return
			}
		}
		s.graft(img.Root)
	}
}

// keepFirstSettings drops the settings of an image, unless the image is the first input of its
// format. An output should not get a mixture, such as one image's label and another's UUID.
func (s *scans) keepFirstSettings(img *infile.Image) {
	if len(img.Settings) == 0 {
		return
	}
	// The name of a setting starts with its format, as in squashfs.comp.
	format, _, _ := strings.Cut(img.Settings[0].Get("name"), ".")
	if slices.Contains(s.settingsFormats, format) {
		img.Settings = nil
	}
	s.settingsFormats = append(s.settingsFormats, format)
}

// freeTrees lets go of the scanned trees.
func (s *scans) freeTrees() {
	for _, img := range s.images {
		// The input files in Image.source still point to img, so its tree is freed only if img is emptied.
		*img = infile.Image{}
	}
	s.images = nil
	s.graft = nil
}

// isEmpty reports whether no input file is a directory or an image.
func (s *scans) isEmpty() bool { return len(s.paths)+len(s.piped) == 0 }

// addScan applies the option AllRoot to a scanned input, and records the input.
// It returns a file that has the lines of the scan.
func (img *Image) addScan(name string, scanned *infile.Image) transform.File {
	pos := lexer.Position{File: name}
	for n := range scanned.Root.All() {
		n.Pos = pos
		// The image of [Options.Base] keeps its owners, since its layers are reused as they are.
		if img.options.AllRoot && scanned.Base == nil {
			n.UID, n.GID = 0, 0
		}
	}
	img.scans.keepFirstSettings(scanned)
	for i := range scanned.Settings {
		scanned.Settings[i].Pos = pos
	}
	img.scans.images = append(img.scans.images, scanned)
	img.scans.base = cmp.Or(img.scans.base, scanned.Base)
	img.scans.hasContainer = img.scans.hasContainer || scanned.Ref.Container
	img.scans.hasDisk = img.scans.hasDisk || scanned.IsDisk()
	img.scans.hasCpio = img.scans.hasCpio || scanned.Format == "cpio"
	return transform.File{Name: name, Actions: img.scans.lines(scanned)}
}

// markAsOverlay marks the directories of a scanned tree with merge=keep. Such a directory does not replace
// a directory or a symbolic link that an earlier input has at the same path.
func markAsOverlay(root *tree.Node) {
	for n := range root.All() {
		if n.Kind == tree.Dir && !n.Implied {
			n.SetAttr("merge", "keep")
		}
	}
}
