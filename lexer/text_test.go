package lexer

import (
	"strings"
	"testing"
)

func TestReadText(t *testing.T) {
	tests := []struct{ name, in, want string }{
		{"plain", "a\nb", "a\nb"},
		{"BOM", "\ufeffa\n", "a\n"},
		{"CRLF and CR", "a\r\nb\rc", "a\nb\nc"},
		{"Latin-1", "caf\xe9", "caf\xe9"},
		{"UTF-16LE", "\xff\xfe\xe9\x00\r\x00\n\x00", "é\n"},
		{"UTF-16BE", "\xfe\xff\xd8\x3d\xde\x00", "😀"},
		{"UTF-16LE without a mark", "a\x00b\x00", "ab"},
		{"UTF-16BE without a mark", "\x00a\x00b", "ab"},
		{"cut UTF-16", "\xff\xfea", "f: the file is UTF-16, but ends in half a character"},
		{"binary", "ab\n\x00", "f:2: a NUL byte: this is not text in UTF-8, UTF-16 or Latin-1"},
	}
	for _, tt := range tests {
		got, err := ReadText("f", strings.NewReader(tt.in))
		if err != nil {
			got = err.Error()
		}
		if got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.name, got, tt.want)
		}
	}
}

type zeroReader struct{}

func (zeroReader) Read(p []byte) (int, error) {
	clear(p)
	return len(p), nil
}

func TestReadTextStopsAnEndlessLine(t *testing.T) {
	if _, err := ReadText("f", zeroReader{}); err == nil || err.Error() != "f:1: "+ErrLineTooLong.Error() {
		t.Errorf("got %v", err)
	}
}

func TestTextFunctions(t *testing.T) {
	known := []string{"default", "delete", "drop", "set"}
	for _, tt := range [][2]string{
		{Suggest("dfault", known), ` (did you mean "default"?)`},
		{Suggest("DROP", known), ` (did you mean "drop"?)`},
		{Suggest("xyzzy", known), ""},
		{Shorten("a" + strings.Repeat("é", 200)), "a" + strings.Repeat("é", 99) + "..."},
		{Trim("\u00a0\x1c a b\t"), "a b"},
		{ToUTF8("é\xe9"), "éé"},
		{Quote("a b"), `"a b"`},
		{Escape("a b=%"), "a%20b%3D%25"},
	} {
		if tt[0] != tt[1] {
			t.Errorf("got %q, want %q", tt[0], tt[1])
		}
	}
}
