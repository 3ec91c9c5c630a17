// Package mogrify is the entry point of the library. Manifests, directories and images go in,
// and a filtered manifest or new images come out.
//
// [Filter] does what pkgmogrify does: it applies macros, includes and transforms to lines, and
// returns lines. [Resolve] goes further, and builds the tree that the lines describe.
// [Image.Emit] writes that tree in any format, and [Image.Diff] compares two trees. The
// packages below this one compile other languages to lines.
//
// Start reading at [Resolve] in resolve.go. It reads the inputs (input.go and read.go), passes
// the lines through the transforms (load.go), and applies rules and scripts (steps.go). Writing
// starts in emit.go.
package mogrify
