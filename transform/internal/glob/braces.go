package glob

import (
	"errors"
	"strings"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/syntax"
)

// maxBraces bounds the work of parsing the braces. Package expand bounds only the number of
// results.
const maxBraces = 200

// Braces expands {a,b} and {1..3} as bash does, and leaves all other text unchanged.
func Braces(text string) ([]string, error) {
	if strings.Count(text, "{") > maxBraces {
		return nil, errors.New("the pattern has more than the limit of 200 braces")
	}
	word := &syntax.Word{Parts: []syntax.WordPart{&syntax.Lit{Value: text}}}
	if !syntax.SplitBraces(word) {
		return []string{text}, nil
	}
	var texts []string
	// The configuration is nil, since BracesSeq does not use it.
	for result, err := range expand.BracesSeq(nil, word) {
		if err != nil {
			return nil, errors.New("the braces expand beyond the limit: " + err.Error())
		}
		texts = append(texts, result.Lit())
	}
	return texts, nil
}
