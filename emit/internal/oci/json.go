package oci

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// A document is a type that is stored as JSON. The names of these types, and of their fields' types,
// appear in the errors of package json.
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

// decode parses a document. The name of its file is for the error message.
func decode[T document](name string, text []byte, doc *T) error {
	if err := json.Unmarshal(text, doc); err != nil {
		return fmt.Errorf("%s is not valid: %w", name, err)
	}
	return nil
}

// A knownStep is a step without the methods below, which keep its unknown fields. Those methods convert
// to knownStep so that package json does not call them again.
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
