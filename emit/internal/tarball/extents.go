package tarball

import "mogrify/transform/tree"

// Extents implements [tree.ExtentStore]. The tar holds the file without its holes.
func (f *sparseFile) Extents(_, _ int64) []tree.Extent { return []tree.Extent{{Size: f.data.Size}} }
