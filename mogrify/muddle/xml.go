package muddle

import (
	"encoding/xml"
	"errors"
	"io"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"mogrify/lexer"
)

const (
	maxSize  = 64 << 20
	maxDepth = 200
)

// An element is a tag with what it holds.
type element struct {
	name     string
	pos      lexer.Position
	attrs    []xml.Attr
	content  []byte
	children []*element
}

// text returns the content without the white space around it.
func (e *element) text() string { return strings.TrimSpace(string(e.content)) }

// fields returns the children by name. Those in required must be there, and no
// others but those in optional.
func (e *element) fields(required []string, optional ...string) (map[string]*element, error) {
	known, found := slices.Concat(required, optional), map[string]*element{}
	for _, child := range e.children {
		switch {
		case !slices.Contains(known, child.name):
			return nil, child.pos.Errorf("<%s> has no <%s>%s", e.name, lexer.Shorten(child.name), lexer.Suggest(child.name, known))
		case found[child.name] != nil:
			return nil, child.pos.Errorf("<%s> has a second <%s>", e.name, child.name)
		case child.name != "filespec" && child.children != nil:
			return nil, child.pos.Errorf("<%s> holds text, and not <%s>", child.name, lexer.Shorten(child.children[0].name))
		}
		found[child.name] = child
	}
	for _, name := range required {
		if found[name] == nil {
			return nil, e.pos.Errorf("<%s> needs a <%s>", e.name, name)
		}
	}
	return found, nil
}

// readXML returns the top element of the file name.
func readXML(name string, r io.Reader) (*element, error) {
	limited := &io.LimitedReader{R: r, N: maxSize + 1}
	text, err := lexer.ReadText(name, limited)
	if limited.N == 0 {
		return nil, lexer.Position{File: name}.Errorf("the file is larger than the limit of 64 MiB")
	}
	if err != nil {
		return nil, err
	}
	// The manual writes priority=100, which is not XML.
	unquoted := regexp.MustCompile(`(<instructions\s+priority\s*=\s*)([-+]?\w+)`)
	d := xml.NewDecoder(strings.NewReader(unquoted.ReplaceAllString(lexer.ToUTF8(text), `$1"$2"`)))
	d.CharsetReader = func(charset string, decoded io.Reader) (io.Reader, error) {
		if utf8.ValidString(text) || slices.Contains([]string{"iso-8859-1", "latin1", "latin-1", "windows-1252"}, strings.ToLower(charset)) {
			return decoded, nil
		}
		return nil, errors.New("save the file as UTF-8, UTF-16 or Latin-1")
	}
	return parse(name, d)
}

func parse(name string, d *xml.Decoder) (*element, error) {
	document := new(element)
	open := []*element{document}
	for {
		line, _ := d.InputPos()
		pos, inner := lexer.Position{File: name, Line: line}, open[len(open)-1]
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			return document.only(pos)
		} else if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, lexer.Position{File: name, Line: syntax.Line}.Errorf("bad XML: %s", lexer.Shorten(syntax.Msg))
		} else if err != nil {
			return nil, pos.Wrap(err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			if len(open) > maxDepth {
				return nil, pos.Errorf("the elements nest deeper than the limit of %d", maxDepth)
			}
			e := &element{name: token.Name.Local, pos: pos, attrs: token.Attr}
			inner.children, open = append(inner.children, e), append(open, e)
		case xml.EndElement:
			open = open[:len(open)-1]
		case xml.CharData:
			inner.content = append(inner.content, token...)
		case xml.Directive:
			if strings.Contains(string(token), "ENTITY") {
				return nil, pos.Errorf("the file declares an entity, and the limit is none: write its text in place")
			}
		}
	}
}

// only returns the one element of a document that ends at pos.
func (e *element) only(pos lexer.Position) (*element, error) {
	switch {
	case len(e.children) == 0:
		return nil, pos.Errorf("there is no <instructions>")
	case e.children[0].name != "instructions":
		return nil, e.children[0].pos.Errorf("expected <instructions>, not <%s>", lexer.Shorten(e.children[0].name))
	case len(e.children) > 1:
		return nil, e.children[1].pos.Errorf("<%s> comes after the end of <instructions>", lexer.Shorten(e.children[1].name))
	}
	return e.children[0], nil
}
