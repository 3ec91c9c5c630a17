package mogrify

import (
	"cmp"
	"slices"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// metadataLines returns the lines of one type, in a new slice. The type must be one that is neither an
// entry nor a step, such as set, partition or artifact.
func (img *Image) metadataLines(lineType string) []lexer.Action {
	return slices.DeleteFunc(slices.Clone(img.metadata), func(a lexer.Action) bool { return a.Type != lineType })
}

// setting returns the values of the last "set" line that has the given name.
func (img *Image) setting(name string) (values []string) {
	for _, a := range img.metadataLines("set") {
		if a.Get("name") == name {
			values = a.Values("value")
		}
	}
	return values
}

// variable returns the value of an environment variable that the stream sets for scripts, or "".
func (img *Image) variable(name string) string { return cmp.Or(img.setting("env." + name)...) }

// blockSize returns the squashfs block size for rules that use "tailsize", which is the number of bytes
// after a file's last whole block.
func (img *Image) blockSize() int {
	const maxBlockSize = 1 << 20
	// The error is ignored, since package emit reports a setting that is not valid.
	size, _ := tree.ParseSize(cmp.Or(img.setting("squashfs.block-size")...))
	return cmp.Or(img.options.BlockSize, int(min(size, maxBlockSize)), emit.DefaultBlockSize)
}
