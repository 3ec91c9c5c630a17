package transform

import (
	"errors"
	"strings"
	"unicode"

	"mogrify/lexer"
)

const (
	blanks        = " \t\r\n"
	alphanumerics = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789"
)

// cutWord splits trimmed text at its first run of white space.
func cutWord(text string) (word, rest string) {
	if i := strings.IndexFunc(text, unicode.IsSpace); i >= 0 {
		return text[:i], lexer.Trim(text[i:])
	}
	return text, ""
}

// Words splits the arguments of an operation as a POSIX shell would, but
// expands nothing.
func Words(text string) ([]string, error) {
	if !strings.ContainsAny(text, `"'\`) {
		// The test r <= ' ' is only for speed: it rules out most characters without a search of blanks.
		return strings.FieldsFunc(text, func(r rune) bool { return r <= ' ' && strings.ContainsRune(blanks, r) }), nil
	}
	var words []string
	var word []byte
	var quote byte
	inWord := false
	for i := 0; i < len(text); i++ {
		switch c := text[i]; {
		case c == '\\' && quote != '\'':
			i++
			if i == len(text) {
				return nil, errors.New("the arguments end in a backslash")
			}
			// Within double quotes, a backslash escapes only a double quote or another backslash.
			if quote == '"' && text[i] != '"' && text[i] != '\\' {
				word = append(word, c)
			}
			word, inWord = append(word, text[i]), true
		case quote != 0 && c == quote:
			quote = 0
		case quote == 0 && (c == '"' || c == '\''):
			quote, inWord = c, true
		case quote != 0 || strings.IndexByte(blanks, c) < 0:
			word, inWord = append(word, c), true
		case inWord:
			words = append(words, string(word))
			word, inWord = word[:0], false
		}
	}
	if quote != 0 {
		return nil, errors.New("a quote in the arguments is never closed")
	}
	if inWord {
		words = append(words, string(word))
	}
	return words, nil
}

// JoinWords is the inverse of [Words].
func JoinWords(words ...string) string {
	quoted := make([]string, len(words))
	for i, word := range words {
		quoted[i] = word
		if word == "" || strings.ContainsAny(word, blanks+`"'\`) || lexer.Trim(word) != word {
			quoted[i] = "'" + strings.ReplaceAll(word, "'", `'\''`) + "'"
		}
	}
	return strings.Join(quoted, " ")
}
