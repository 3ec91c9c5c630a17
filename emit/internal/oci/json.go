package oci

import (
	"bytes"
	"encoding/json"
	"fmt"
)

// A document is a type that is stored as JSON.
type document interface {
	index | manifest | config | []dockerImage | healthcheck | platform | knownStep | object | string
}

// encode gives the same bytes for the same document, since maps come out sorted.
func encode[T document](doc *T) []byte {
	var text bytes.Buffer
	encoder := json.NewEncoder(&text)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(doc) // which fails on none of these types
	return bytes.TrimSuffix(text.Bytes(), []byte("\n"))
}

func decode[T document](name string, text []byte, doc *T) error {
	if err := json.Unmarshal(text, doc); err != nil {
		return fmt.Errorf("%s is not valid: %w", name, err)
	}
	return nil
}

// A knownStep is a step without the methods that keep its unknown fields.
type knownStep step

func (s *step) UnmarshalJSON(text []byte) error {
	s.stored = parseObject(text)
	return json.Unmarshal(text, (*knownStep)(s))
}

func (s *step) MarshalJSON() ([]byte, error) {
	return parseObject(encode((*knownStep)(s))).completedBy(s.stored).MarshalJSON()
}

func (p *indexPlatform) UnmarshalJSON(text []byte) error {
	p.stored = parseObject(text)
	return json.Unmarshal(text, &p.platform)
}

func (p *indexPlatform) MarshalJSON() ([]byte, error) {
	return parseObject(encode(&p.platform)).completedBy(p.stored).MarshalJSON()
}
