package gardenlinux

import (
	"cmp"
	"fmt"

	"mogrify/mogrify/internal/plan"
	"mogrify/transform/tree"
)

// MergeIncludes adjusts the dir lines among steps to the entries that root already has, so that
// the lines act like the builder's copying of a file.include directory into the root:
//
//   - A line that names no owner or no group gets the owner or the group of the existing directory.
//   - A line for the path of a link to a directory, such as lib in Debian, is left out,
//     since replacing the link would break the root.
//
// The function shouldAdjust reports whether to adjust a line, given the existing entry at its path.
func MergeIncludes(root *tree.Node, steps []plan.Step,
	shouldAdjust func(s *plan.Step, existing *tree.Node) bool, warn func(message string),
) (adjusted []plan.Step) {
	warned := map[*tree.Node]bool{}
	for _, s := range steps {
		path := s.Line.Get("path")
		// Without flags, Lookup does not follow a link at the end of the path. A missing entry gives nil.
		existing, _ := root.Lookup(path, 0)
		// A line with the attribute merge is not adjusted, since that attribute says how to treat the existing entry.
		if s.Line.Type != "dir" || existing == nil || s.Line.Get("merge") != "" || !shouldAdjust(&s, existing) {
			adjusted = append(adjusted, s)
			continue
		}
		// With "/." at its end, the path is found only if it is a directory or a link to one.
		dir, _ := root.Lookup(path+"/.", 0)
		switch {
		case dir == nil && existing.Kind != tree.Symlink:
			const format = "the directory %q replaces the %s from %s"
			warn(s.Line.Origin().Errorf(format, path, existing.Kind, existing.Pos).Error())
		case dir == nil:
			// The tree itself warns when a directory replaces a link.
		case dir != existing:
			continue // The existing entry is a link to a directory, and stays.
		default:
			// As in the builder, the line resets the mode of the existing directory. That gets a warning,
			// since it surprises users who only add a file to /root.
			if s.Line.Get("owner") == "" && s.Line.Get("mode") == "0755" && dir.Mode != 0o755 && !warned[dir] {
				warned[dir] = true
				const format = "/%s goes from mode %04o to 0755, as a folder of file.include does; " +
					"file.include.stat can set it back"
				warn(s.Line.Origin().Errorf(format, path, dir.Mode).Error())
			}
			s.Line = s.Line.Clone()
			s.Line.Set("owner", cmp.Or(s.Line.Get("owner"), fmt.Sprint(dir.UID)))
			s.Line.Set("group", cmp.Or(s.Line.Get("group"), fmt.Sprint(dir.GID)))
		}
		adjusted = append(adjusted, s)
	}
	return adjusted
}
