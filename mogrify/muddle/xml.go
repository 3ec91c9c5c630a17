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
	maxFileSize = 64 << 20 // bytes
	maxElements = 200      // elements in one instruction
)

// An element is an XML element with its text and its child elements.
type element struct {
	name     string
	pos      lexer.Position
	attrs    []xml.Attr
	content  []byte // the character data directly inside the element
	children []*element
}

// text returns the content without the white space around it.
func (e *element) text() string { return strings.TrimSpace(string(e.content)) }

// fields returns the children of e by name. It fails if a required child is missing, or if
// a child is repeated or is neither required nor optional. Only <filespec> may have children
// of its own.
func (e *element) fields(required []string, optional ...string) (map[string]*element, error) {
	known := slices.Concat(required, optional)
	found := map[string]*element{}
	for _, child := range e.children {
		switch {
		case !slices.Contains(known, child.name):
			return nil, child.pos.Errorf("<%s> takes no <%s>%s, only <%s>",
				e.name, lexer.Shorten(child.name), lexer.Suggest(child.name, known), strings.Join(known, ">, <"))
		case found[child.name] != nil:
			return nil, child.pos.Errorf("<%s> has a second <%s>", e.name, child.name)
		case child.name != "filespec" && child.children != nil:
			return nil, child.pos.Errorf("<%s> holds text, and not <%s>",
				child.name, lexer.Shorten(child.children[0].name))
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

// A parser reads an instruction file one element at a time.
type parser struct {
	name    string // the name of the file, for positions
	decoder *xml.Decoder
}

// newParser reads all of r, and converts the text to UTF-8 for the XML decoder.
func newParser(name string, r io.Reader) (*parser, error) {
	limited := &io.LimitedReader{R: r, N: maxFileSize + 1}
	text, err := lexer.ReadText(name, limited)
	if limited.N == 0 {
		return nil, lexer.Position{File: name}.Errorf("the file is larger than the limit of 64 MiB")
	}
	if err != nil {
		return nil, err
	}
	// Muddle's manual writes priority=100 without quotes, which is not valid XML.
	unquotedPriority := regexp.MustCompile(`(<instructions\s+priority\s*=\s*)([-+]?\w+)`)
	validXML := unquotedPriority.ReplaceAllString(lexer.ToUTF8(text), `$1"$2"`)
	decoder := xml.NewDecoder(strings.NewReader(validXML))

	// The text is already converted, so CharsetReader only checks the declared encoding.
	// ToUTF8 has read invalid bytes as Latin-1, which is wrong for other encodings.
	decoder.CharsetReader = func(charset string, decoded io.Reader) (io.Reader, error) {
		latin1Names := []string{"iso-8859-1", "latin1", "latin-1"}
		// Windows-1252 differs from Latin-1 only in these bytes.
		if !slices.ContainsFunc([]byte(text), func(c byte) bool { return 0x80 <= c && c <= 0x9f }) {
			latin1Names = append(latin1Names, "windows-1252")
		}
		if utf8.ValidString(text) || slices.Contains(latin1Names, strings.ToLower(charset)) {
			return decoded, nil
		}
		return nil, errors.New("save the file as UTF-8, UTF-16 or Latin-1")
	}
	return &parser{name: name, decoder: decoder}, nil
}

// nextChild reads up to the start tag of the next child of parent, and returns that child
// without its content. It returns nil at the end of parent or of the file. Any text before
// the child is added to the content of parent.
func (p *parser) nextChild(parent *element) (*element, error) {
	for {
		line, _ := p.decoder.InputPos()
		pos := lexer.Position{File: p.name, Line: line}
		token, err := p.decoder.Token()
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return nil, lexer.Position{File: p.name, Line: syntax.Line}.Errorf("bad XML: %s", lexer.Shorten(syntax.Msg))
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
				return nil, pos.Errorf("the file declares an entity, but the limit is 0 entities: write its text in place")
			}
		}
	}
}

// readChildren reads the rest of e, up to its end tag. It adds e and all descendants of e
// to count, and fails if count passes the limit.
func (p *parser) readChildren(e *element, count *int) error {
	*count++
	if *count > maxElements {
		return e.pos.Errorf("an instruction has more than the limit of %d elements", maxElements)
	}
	for {
		child, err := p.nextChild(e)
		if child == nil {
			return err
		}
		e.children = append(e.children, child)
		if err := p.readChildren(child, count); err != nil {
			return err
		}
	}
}
