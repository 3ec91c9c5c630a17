package lexer

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"iter"
	"os"
	"slices"
	"strings"
	"unicode"
	"unicode/utf16"
	"unicode/utf8"
	"unsafe"
)

// MaxLine is the limit, in bytes, on a logical line after macros.
const MaxLine = 16 << 20

// ErrLineTooLong reports a line or a value that is longer than [MaxLine].
var ErrLineTooLong = errors.New("the line is longer than the limit of 16 MiB")

// ErrEmptyName reports "" as the name of a file.
var ErrEmptyName = errors.New("the name of a file is empty (is a variable not set?)")

const byteOrderMark = "\uFEFF"

// ReadFile is [ReadText] on the named file.
func ReadFile(name string) (string, error) {
	if name == "" {
		return "", ErrEmptyName
	}
	f, err := os.Open(name)
	if err != nil {
		return "", fileError(name, err)
	}
	defer f.Close()
	return ReadText(name, f)
}

// ReadText reads all of r, and uses name in error messages. It decodes UTF-16, drops
// a byte-order mark, and turns CRLF and CR into LF. Other bytes that are not
// UTF-8 stay as they are; see [DecodeRune].
func ReadText(name string, r io.Reader) (string, error) {
	text, err := readAll(r)
	if errors.Is(err, ErrLineTooLong) {
		return "", Position{File: name, Line: strings.Count(text, "\n") + 1}.Wrap(err)
	}
	if err != nil {
		return "", fileError(name, err)
	}

	if order := utf16Order(text); order != nil {
		if len(text)%2 != 0 {
			return "", Position{File: name}.Errorf("the file is UTF-16, but ends in half a character")
		}
		text = decodeUTF16([]byte(text), order)
	}
	if strings.Contains(text, "\r") {
		text = strings.ReplaceAll(strings.ReplaceAll(text, "\r\n", "\n"), "\r", "\n")
	}
	if i := strings.IndexByte(text, 0); i >= 0 {
		pos := Position{File: name, Line: strings.Count(text[:i], "\n") + 1}
		return "", pos.Errorf("a NUL byte: this is not text in UTF-8, UTF-16 or Latin-1")
	}
	return strings.TrimPrefix(text, byteOrderMark), nil
}

// readAll is like [io.ReadAll], but fails with [ErrLineTooLong] rather than fill the memory
// with input that has no line ends, such as /dev/zero.
func readAll(r io.Reader) (string, error) {
	size := int64(4096)
	if f, ok := r.(fs.File); ok {
		if info, err := f.Stat(); err == nil && info.Mode().IsRegular() {
			size = min(info.Size(), 1<<30) + 1 // The extra byte lets the last read see EOF without growing.
		}
	}
	data := make([]byte, 0, size)
	sinceNewline := 0 // the bytes read since the last chunk that had a line end
	var err error
	for err == nil {
		if len(data) == cap(data) {
			data = slices.Grow(data, len(data))
		}
		var n int
		chunk := data[len(data):min(cap(data), len(data)+1<<20)]
		n, err = r.Read(chunk)
		data = data[:len(data)+n]
		sinceNewline += n
		if bytes.ContainsAny(chunk[:n], "\n\r") {
			sinceNewline = 0
		}
		if sinceNewline > 2*MaxLine { // A line in UTF-16 can take twice the bytes.
			err = ErrLineTooLong
		}
	}
	if errors.Is(err, io.EOF) {
		err = nil
	}
	// Nothing else refers to data, so the string cannot change.
	return unsafe.String(unsafe.SliceData(data), len(data)), err
}

// fileError returns err as "NAME: CAUSE", without the system call's name.
func fileError(name string, err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		err = pathErr.Err
	}
	return Position{File: name}.Wrap(err)
}

// utf16Order returns the byte order of text if it is UTF-16, or else nil. UTF-16 is recognised
// by its byte-order mark, or by two ASCII characters at the start.
func utf16Order(text string) binary.ByteOrder {
	switch {
	case strings.HasPrefix(text, "\xff\xfe"):
		return binary.LittleEndian
	case strings.HasPrefix(text, "\xfe\xff"):
		return binary.BigEndian
	case len(text) < 4:
		return nil
	case text[0] != 0 && text[1] == 0 && text[2] != 0 && text[3] == 0:
		return binary.LittleEndian
	case text[0] == 0 && text[1] != 0 && text[2] == 0 && text[3] != 0:
		return binary.BigEndian
	}
	return nil
}

func decodeUTF16(data []byte, order binary.ByteOrder) string {
	units := make([]uint16, len(data)/2)
	for i := range units {
		units[i] = order.Uint16(data[2*i:])
	}
	return string(utf16.Decode(units))
}

// Lines yields the lines of text with their numbers, without their newlines,
// and without the byte-order mark that cat leaves where it joins two files.
func Lines(text string) iter.Seq2[int, string] {
	return func(yield func(int, string) bool) {
		for number, rest := 1, text; rest != ""; number++ {
			var line string
			line, rest, _ = strings.Cut(rest, "\n")
			if !yield(number, strings.TrimPrefix(line, byteOrderMark)) {
				return
			}
		}
	}
}

// Trim removes what Python counts as white space from both ends of s.
func Trim(s string) string {
	isVisibleASCII := func(c byte) bool { return ' ' < c && c < utf8.RuneSelf }
	if s == "" || isVisibleASCII(s[0]) && isVisibleASCII(s[len(s)-1]) {
		return s
	}
	// Unlike Go, Python counts the four ASCII separators FS, GS, RS and US as white space.
	return strings.TrimFunc(s, func(r rune) bool { return unicode.IsSpace(r) || 0x1c <= r && r <= 0x1f })
}

// DecodeRune returns the first character of s, which is not empty, and its
// size. It reads a byte that is not UTF-8 as Latin-1, so that patterns match
// the same names in either encoding.
func DecodeRune(s string) (r rune, size int) {
	if s[0] >= utf8.RuneSelf {
		r, size = utf8.DecodeRuneInString(s)
		if size > 1 {
			return r, size
		}
	}
	return rune(s[0]), 1
}

// ToUTF8 returns s with every byte that is not UTF-8 read as Latin-1.
func ToUTF8(s string) string {
	if utf8.ValidString(s) {
		return s
	}
	var out strings.Builder
	for s != "" {
		r, size := DecodeRune(s)
		out.WriteRune(r)
		s = s[size:]
	}
	return out.String()
}
