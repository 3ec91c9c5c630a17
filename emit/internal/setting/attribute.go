package setting

import (
	"fmt"

	"mogrify/lexer"
)

// ApplyAttributes sets the variables of those specs that a line has an attribute
// for. Such a line describes one thing, such as a partition, so it is applied after
// [Resolver.Resolve] and overrides what the run says of all such things.
func ApplyAttributes(specs []Spec, line *lexer.Action) error {
	for _, spec := range specs {
		values := line.Values(spec.Name)
		if len(values) == 0 || len(values) == 1 && values[0] == "" {
			continue
		}
		if len(values) > 1 && !spec.Many {
			return fmt.Errorf("%s takes one value, not %d", spec.Name, len(values))
		}
		if err := spec.Field.set(Given{Values: values, Literal: line.Escaped}); err != nil {
			return fmt.Errorf("%s=%s: %w", spec.Name, lexer.Quote(values[len(values)-1]), err)
		}
	}
	return nil
}
