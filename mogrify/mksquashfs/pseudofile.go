package mksquashfs

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/statement"
)

// A dump is a pseudo file that unsquashfs -pf wrote. It has definitions, the line dataMark,
// and then the contents of the regular files, one after the other. Each of those files has a
// definition of type R, which gives the size and the offset of its content.
type dump struct {
	payload     string // the name by which lines refer to the dump
	start, size int64  // the range of the contents in the dump
}

const (
	dataMark    = "# START OF DATA - DO NOT MODIFY\n"
	afterMark   = "#\n"          // the line between dataMark and the contents
	printedDump = "stdin.pseudo" // the name in printed lines for a dump that came through a pipe
)

// readPseudoFile returns the definitions in a file, or in standard input if name is "-". The dump is nil
// unless the file has dataMark.
func (t *translation) readPseudoFile(name string) (_ []statement.Statement, _ *dump, err error) {
	f, label := t.env.Stdin, "<stdin>"
	if name != "-" {
		if f, err = openFile(name); err != nil {
			return nil, nil, err
		}
		defer f.Close()
		label = name
	}
	in := bufio.NewReader(f)
	head, marked := readToMark(in)
	if !marked {
		text, err := lexer.ReadText(label, io.MultiReader(bytes.NewReader(head), in))
		if err != nil {
			return nil, nil, err
		}
		statements, err := statement.Split(label, text)
		return statements, nil, err
	}

	d := &dump{payload: name, start: int64(len(head) + len(afterMark))}
	info, err := f.Stat()
	if err == nil && (name == "-" || !info.Mode().IsRegular()) {
		d.payload, info, err = t.spoolDump(io.MultiReader(bytes.NewReader(head), in), label)
	}
	if err != nil {
		return nil, nil, err
	}
	d.size = max(info.Size()-d.start, 0)
	return splitVerbatim(label, string(head)), d, nil
}

// openFile opens a file, with the same error messages as [lexer.ReadFile].
func openFile(name string) (*os.File, error) {
	if name == "" {
		return nil, lexer.ErrEmptyName
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, errors.Unwrap(err))
	}
	return f, nil
}

// readToMark reads up to the end of the line dataMark. It returns the bytes that it has read, and
// whether it found that line. It stops early at an error or at an overlong line, but reports neither:
// the caller finds them when it parses head and the rest of in.
func readToMark(in *bufio.Reader) (head []byte, marked bool) {
	for lineStart := 0; len(head)-lineStart <= lexer.MaxLine; {
		piece, err := in.ReadSlice('\n')
		head = append(head, piece...)
		switch {
		case errors.Is(err, bufio.ErrBufferFull): // The line goes on in the next piece.
		case err != nil:
			return head, false
		case string(head[lineStart:]) == dataMark:
			return head, true
		default:
			lineStart = len(head)
		}
	}
	return head, false
}

// spoolDump copies a dump that cannot be opened again, and returns a name for the copy.
func (t *translation) spoolDump(r io.Reader, label string) (name string, info fs.FileInfo, err error) {
	f, err := t.spool(r, label)
	if err != nil {
		return "", nil, err
	}
	name = descriptorPath(f)
	if t.PrintStream {
		name = printedDump
		t.env.Warn("the lines read the contents of files from " + name + "; save the pseudo file under that name")
	}
	info, err = f.Stat()
	return name, info, err
}

// splitVerbatim is like [statement.Split], but for text that a program wrote. It keeps a carriage
// return or a blank at the end of a line, which in such text belongs to a link's target or to an xattr.
func splitVerbatim(name, text string) (all []statement.Statement) {
	joined, firstLine := "", 0
	for number, line := range lexer.Lines(text) {
		if joined == "" {
			firstLine = number
		}
		// A backslash at the end continues the line, unless another backslash comes before it.
		if strings.HasSuffix(line, `\`) && !strings.HasSuffix(line, `\\`) {
			joined += line[:len(line)-1]
			continue
		}
		whole := strings.TrimLeft(joined+line, " \t")
		joined = ""
		if whole != "" && whole[0] != '#' {
			all = append(all, statement.New(whole, lexer.Position{File: name, Line: firstLine}))
		}
	}
	return all
}
