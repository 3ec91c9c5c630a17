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

// A dump is a pseudo file that unsquashfs -pf wrote: definitions, a mark, and then
// the contents of the files of type R, one after the other.
type dump struct {
	payload     string // what lines call the file
	start, size int64  // of the contents
}

const (
	dataMark    = "# START OF DATA - DO NOT MODIFY\n"
	afterMark   = "#\n"
	printedDump = "stdin.pseudo" // what printed lines call one that came through a pipe
)

// readPseudoFile returns the definitions in a file, and no dump unless it has the mark.
func (t *translation) readPseudoFile(name string) (_ []statement.Statement, _ *dump, err error) {
	f, label := t.env.Stdin, "<stdin>"
	if name != "-" {
		if f, err = openNamed(name); err != nil {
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
		d.payload, info, err = t.keepDump(io.MultiReader(bytes.NewReader(head), in), label)
	}
	if err != nil {
		return nil, nil, err
	}
	d.size = max(info.Size()-d.start, 0)
	return splitExactly(label, string(head)), d, nil
}

// openNamed fails as [lexer.ReadFile] does.
func openNamed(name string) (*os.File, error) {
	if name == "" {
		return nil, lexer.ErrEmptyName
	}
	f, err := os.Open(name)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", name, errors.Unwrap(err))
	}
	return f, nil
}

// readToMark reads up to the end of the mark. It stops early at an error or an
// endless line, which whoever reads on meets again.
func readToMark(in *bufio.Reader) (head []byte, marked bool) {
	for lineStart := 0; len(head)-lineStart <= lexer.MaxLine; {
		piece, err := in.ReadSlice('\n')
		head = append(head, piece...)
		switch {
		case errors.Is(err, bufio.ErrBufferFull):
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

// keepDump copies a dump that has no path, and returns a name for the copy.
func (t *translation) keepDump(r io.Reader, label string) (name string, info fs.FileInfo, err error) {
	f, err := t.keep(r, label)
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

// splitExactly is [statement.Split] for text that a program wrote, where a
// carriage return or a blank at the end of a line belongs to a target or an xattr.
func splitExactly(name, text string) (all []statement.Statement) {
	joined, first := "", 0
	for number, line := range lexer.Lines(text) {
		if joined == "" {
			first = number
		}
		if strings.HasSuffix(line, `\`) && !strings.HasSuffix(line, `\\`) {
			joined += line[:len(line)-1]
			continue
		}
		whole := strings.TrimLeft(joined+line, " \t")
		joined = ""
		if whole != "" && whole[0] != '#' {
			all = append(all, statement.New(whole, lexer.Position{File: name, Line: first}))
		}
	}
	return all
}
