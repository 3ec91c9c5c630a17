package oci

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// A document is a type that is stored as JSON. Renaming one of these types, or the type of one of their
// fields, changes what users see, because package json puts those names into its error messages.
type document interface {
	index | manifest | config | []dockerImage | healthcheck | platform | knownStep | object | string
}

// encode returns compact JSON. Equal documents give equal bytes, since package json sorts the keys of maps.
func encode[T document](doc *T) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(doc) // Encode cannot fail for these types.
	return bytes.TrimSuffix(text.Bytes(), []byte("\n"))
}

// decode parses a document. The argument name identifies the document in the error message.
func decode[T document](name string, text []byte, doc *T) error {
	if err := json.Unmarshal(text, doc); err != nil {
		return fmt.Errorf("%s is not valid: %w", name, err)
	}
	return nil
}

// A knownStep is a step without JSON methods, so package json handles only its known fields. The methods
// of step, which keep the unknown fields too, convert to knownStep so that they do not call themselves.
type knownStep step

func (s *step) UnmarshalJSON(text []byte) error {
	s.raw = parseObject(text)
	return json.Unmarshal(text, (*knownStep)(s))
}

func (s *step) MarshalJSON() ([]byte, error) {
	return parseObject(encode((*knownStep)(s))).withDefaults(s.raw).MarshalJSON()
}

func (p *indexPlatform) UnmarshalJSON(text []byte) error {
	p.raw = parseObject(text)
	return json.Unmarshal(text, &p.platform)
}

func (p *indexPlatform) MarshalJSON() ([]byte, error) {
	return parseObject(encode(&p.platform)).withDefaults(p.raw).MarshalJSON()
}
