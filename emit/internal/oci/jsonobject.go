package oci

import (
	"bytes"
	"encoding/json"
	"slices"
	"strings"
)

// An object is a JSON object that keeps the order and the text of its fields.
type object []field

type field struct {
	name  string
	value json.RawMessage
}

// parseObject splits a JSON object into its fields. It returns nil if the text is not an object. If two
// fields have the same name, it keeps the later value, as package json does.
func parseObject(text []byte) (o object) {
	decoder := json.NewDecoder(bytes.NewReader(text))
	if start, _ := decoder.Token(); start != json.Delim('{') {
		return nil
	}
	places := map[string]int{} // the index in o of each name
	for decoder.More() {
		token, _ := decoder.Token() // After an error the token is nil, and so is not a name.
		name, isName := token.(string)
		var value json.RawMessage
		if !isName || decoder.Decode(&value) != nil {
			return nil
		}
		if i, isRepeated := places[name]; isRepeated {
			o[i].value = value
			continue
		}
		places[name] = len(o)
		o = append(o, field{name, value})
	}
	return o
}

// get returns the value of a field, or nil. It ignores case, as the container
// tools do, since they read with package json.
func (o object) get(name string) json.RawMessage {
	for _, f := range slices.Backward(o) {
		if strings.EqualFold(f.name, name) {
			return f.value
		}
	}
	return nil
}

// only returns the fields that have one of the names.
func (o object) only(names ...string) object {
	return slices.DeleteFunc(slices.Clone(o), func(f field) bool { return !slices.Contains(names, f.name) })
}

// without returns the fields of o whose names are not in excluded.
func (o object) without(excluded object) object {
	return slices.DeleteFunc(slices.Clone(o), func(f field) bool { return excluded.get(f.name) != nil })
}

// withDefaults returns the fields of o, followed by the defaults for the fields that o lacks.
func (o object) withDefaults(defaults object) object { return slices.Concat(o, defaults.without(o)) }

func (o object) MarshalJSON() ([]byte, error) {
	text := []byte{'{'}
	for i, f := range o {
		if i > 0 {
			text = append(text, ',')
		}
		text = append(text, encode(&f.name)...)
		text = append(text, ':')
		text = append(text, f.value...)
	}
	return append(text, '}'), nil
}
