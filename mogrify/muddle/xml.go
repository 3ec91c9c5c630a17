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
	maxSize     = 64 << 20
	maxElements = 200 // in one instruction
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
			return nil, child.pos.Errorf("<%s> takes no <%s>%s, only <%s>", e.name, lexer.Shorten(child.name), lexer.Suggest(child.name, known), strings.Join(known, ">, <"))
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

// A document is an XML file that is read one instruction at a time.
type document struct {
	name    string
	decoder *xml.Decoder
}

func open(name string, r io.Reader) (*document, error) {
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
	return &document{name, d}, nil
}

// next returns the next element in parent as far as its start tag, or nil at the
// end of parent. It adds the text on the way to parent.
func (d *document) next(parent *element) (*element, error) {
	for {
		line, _ := d.decoder.InputPos()
		pos := lexer.Position{File: d.name, Line: line}
		token, err := d.decoder.Token()
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, lexer.Position{File: d.name, Line: syntax.Line}.Errorf("bad XML: %s", lexer.Shorten(syntax.Msg))
		}
		if err != nil && !errors.Is(err, io.EOF) {
			return nil, pos.Wrap(err)
		}
		switch token := token.(type) {
		case xml.StartElement:
			return &element{name: token.Name.Local, pos: pos, attrs: token.Attr}, nil
		case xml.EndElement, nil:
			return nil, nil
		case xml.CharData:
			parent.content = append(parent.content, token...)
		case xml.Directive:
			if strings.Contains(string(token), "ENTITY") {
				return nil, pos.Errorf("the file declares an entity, and the limit is none: write its text in place")
			}
		}
	}
}

// fill reads the rest of e, and adds its elements to count.
func (d *document) fill(e *element, count *int) error {
	*count++
	if *count > maxElements {
		return e.pos.Errorf("an instruction has more than the limit of %d elements", maxElements)
	}
	for {
		child, err := d.next(e)
		if child == nil {
			return err
		}
		e.children = append(e.children, child)
		if err := d.fill(child, count); err != nil {
			return err
		}
	}
}
