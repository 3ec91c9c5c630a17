package gardenlinux

import (
	"cmp"
	"fmt"

	"mogrify/mogrify/internal/plan"
	"mogrify/transform/tree"
)

// FitIncludes fits dir lines to the entries that root has, as copying file.include
// into it would. A line without an owner or a group keeps those that it finds. A line
// for the path of a link to a directory, as lib is in Debian, is left out, since it
// would break the root. Fits reports whether to treat a line so, given the entry at its path.
func FitIncludes(root *tree.Node, steps []plan.Step, fits func(s *plan.Step, there *tree.Node) bool, warn func(message string)) (fitted []plan.Step) {
	warned := map[*tree.Node]bool{}
	for _, s := range steps {
		path := s.Line.Get("path")
		there, _ := root.Lookup(path, 0)
		if s.Line.Type != "dir" || there == nil || s.Line.Get("merge") != "" || !fits(&s, there) {
			fitted = append(fitted, s)
			continue
		}
		switch dir, _ := root.Lookup(path+"/.", 0); {
		case dir == nil && there.Kind != tree.Symlink:
			warn(s.Line.Origin().Errorf("the directory %q replaces the %s from %s", path, there.Kind, there.Pos).Error())
		case dir == nil:
			// The tree warns when a directory replaces a link.
		case dir != there:
			continue
		default:
			// The builder resets the mode too, which surprises those who add to /root.
			if s.Line.Get("owner") == "" && s.Line.Get("mode") == "0755" && dir.Mode != 0o755 && !warned[dir] {
				warned[dir] = true
				const text = "/%s goes from mode %04o to 0755, as a folder of file.include does; file.include.stat can set it back"
				warn(s.Line.Origin().Errorf(text, path, dir.Mode).Error())
			}
			s.Line = s.Line.Clone()
			s.Line.Set("owner", cmp.Or(s.Line.Get("owner"), fmt.Sprint(dir.UID)))
			s.Line.Set("group", cmp.Or(s.Line.Get("group"), fmt.Sprint(dir.GID)))
		}
		fitted = append(fitted, s)
	}
	return fitted
}
