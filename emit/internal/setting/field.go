package setting

import (
	"errors"
	"fmt"
	"math"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// A Given holds the values that one line, or the words of -X, give to a setting.
type Given struct {
	Rest    string   // If [Spec.Name] is a pattern such as label.NAME, Rest is "version" for label.version.
	Values  []string // exactly one value, unless [Spec.Many] is set
	Literal bool     // Text that looks like a macro is meant literally.
}

// A Field binds a setting to its variable.
type Field struct {
	set   func(Given) error // parses the values and stores the result
	check func(Given) error // parses the values but stores nothing; nil for a [Func]
	text  func() string     // formats the variable; returns "" for the zero value
}

// Var binds a variable of any type. Several values are joined by commas before they are
// passed to parse. The variable is formatted with [fmt.Sprint].
func Var[T comparable](variable *T, parse func(text string) (T, error)) Field {
	return Field{
		set: func(g Given) (err error) {
			*variable, err = parse(strings.Join(g.Values, ","))
			return err
		},
		check: func(g Given) error {
			_, err := parse(strings.Join(g.Values, ","))
			return err
		},
		text: func() string {
			var zero T
			if *variable == zero {
				return ""
			}
			return fmt.Sprint(*variable)
		},
	}
}

// Func binds a setting to a function, which is called for each line or word that gives the
// setting. No command-line flag can give such a setting, since there is no variable to hold
// the flag's value.
func Func(set func(Given) error) Field {
	return Field{set: set, text: func() string { return "" }}
}

// Switch binds a variable that is true or false.
func Switch(variable *bool) Field {
	return Var(variable, func(text string) (bool, error) {
		if text != "true" && text != "false" {
			return false, errors.New("it is a switch, so its value can only be true or false")
		}
		return text == "true", nil
	})
}

// Text binds a variable that takes any text.
func Text(variable *string) Field {
	return Var(variable, func(text string) (string, error) { return text, nil })
}

// Size binds a number of bytes, which may be written as 64K.
func Size(variable *int64) Field { return Var(variable, tree.ParseSize) }

// Int binds an integer in the range from minValue to maxValue, inclusive.
func Int(variable *int, minValue, maxValue int) Field {
	return Var(variable, func(text string) (int, error) {
		n, err := parseInt(text, int64(minValue), int64(maxValue))
		return int(n), err
	})
}

// A Number is an optional integer, for a setting where 0 is different from having no value.
type Number struct {
	Value int64
	IsSet bool
}

// Or returns the number, or fallback if it is not set.
func (n Number) Or(fallback int64) int64 {
	if n.IsSet {
		return n.Value
	}
	return fallback
}

// Set parses a number that is not negative. With String, it implements [flag.Value].
func (n *Number) Set(text string) (err error) {
	n.Value, err = parseInt(text, 0, math.MaxInt32)
	n.IsSet = true
	return err
}

func (n Number) String() string { return strconv.FormatInt(n.Value, 10) }

// Optional binds a [Number] in the range from 0 to maxValue, inclusive.
func Optional(variable *Number, maxValue int64) Field {
	return Var(variable, func(text string) (Number, error) {
		n, err := parseInt(text, 0, maxValue)
		return Number{Value: n, IsSet: true}, err
	})
}

func parseInt(text string, minValue, maxValue int64) (int64, error) {
	n, err := strconv.ParseInt(text, 10, 64)
	if err != nil || n < minValue || n > maxValue {
		return 0, fmt.Errorf("it must be a number from %d to %d", minValue, maxValue)
	}
	return n, nil
}
