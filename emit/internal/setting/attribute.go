package setting

import (
	"fmt"

	"mogrify/lexer"
)

// ApplyAttributes sets the variable of each spec for which the line has an attribute of the
// same name. Such a line describes a single object, such as a partition. Call ApplyAttributes
// after [Resolver.Resolve], so that the line's attributes override the general settings for this object.
func ApplyAttributes(specs []Spec, line *lexer.Action) error {
	for _, spec := range specs {
		values := line.Values(spec.Name)
		if len(values) == 0 || len(values) == 1 && values[0] == "" { // An empty value counts as no attribute.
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
