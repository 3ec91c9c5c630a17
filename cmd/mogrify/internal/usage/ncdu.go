package usage

import (
	"bufio"
	"encoding/json"
	"fmt"
	"io"

	"mogrify/transform/tree"
)

// WriteNcdu writes e in version 1.0 of ncdu's JSON export format, with name as the name of the root.
// The apparent size is the size of the content, and the disk usage is the stored size.
func (e *Entry) WriteNcdu(w io.Writer, name string) error {
	out := bufio.NewWriter(w) // Flush returns the first error of any write.
	_, _ = out.WriteString(`[1,0,{"progname":"mogrify"},` + "\n")
	e.writeNcdu(out, name)
	_, _ = out.WriteString("]\n")
	return out.Flush()
}

// writeNcdu writes e and the entries below it. It ignores write errors, which out.Flush reports later.
func (e *Entry) writeNcdu(out *bufio.Writer, name string) {
	quoted, _ := json.Marshal(name) // This cannot fail for a string.
	switch e.Node.Kind {
	case tree.File:
		_, _ = fmt.Fprintf(out, `{"name":%s,"asize":%d,"dsize":%d}`, quoted, e.Content, e.Stored)
	case tree.Dir: // No size is written for a directory, since ncdu adds up the children itself.
		_, _ = fmt.Fprintf(out, `[{"name":%s}`, quoted)
		for _, child := range e.Children {
			_, _ = out.WriteString(",\n")
			child.writeNcdu(out, child.Node.Name())
		}
		_ = out.WriteByte(']')
	default:
		_, _ = fmt.Fprintf(out, `{"name":%s,"notreg":true}`, quoted)
	}
}
