package main

import (
	"errors"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// A size is a flag such as 128K.
type size struct{ bytes *int64 }

func (size) Type() string   { return "size" }
func (size) String() string { return "" }

func (s size) Set(text string) (err error) {
	if *s.bytes, err = tree.ParseSize(text); err == nil && *s.bytes == 0 {
		return errNotPositive
	}
	return err
}

// A memory is a flag such as 512M or 25%.
type memory struct {
	bytes   *int64
	percent *int
}

func (memory) Type() string   { return "size" }
func (memory) String() string { return "" }

func (m memory) Set(text string) error {
	*m.bytes, *m.percent = 0, 0
	if number, ok := strings.CutSuffix(text, "%"); ok {
		return positive{m.percent}.Set(number)
	}
	return size{m.bytes}.Set(text)
}

// A positive is a flag for a number whose default is 0.
type positive struct{ n *int }

func (positive) Type() string   { return "number" }
func (positive) String() string { return "" }

func (p positive) Set(text string) (err error) {
	if *p.n, err = strconv.Atoi(text); err != nil || *p.n < 1 {
		return errNotPositive
	}
	return nil
}

var errNotPositive = errors.New("it must be a number above 0")

// A fileName is a flag that refuses "", which is what an unset variable gives.
type fileName struct{ name *string }

func (fileName) Type() string   { return "string" }
func (fileName) String() string { return "" }

func (f fileName) Set(text string) error {
	*f.name = text
	if text == "" {
		return errEmptyName
	}
	return nil
}

// errEmptyName is bad input, and not bad usage, as in pkgmogrify.
var errEmptyName = errors.New("the name is empty; is a variable not set?")

// A single is a flag whose second use would be taken for "and", and so is refused.
type single struct{ text *string }

func (single) Type() string   { return "string" }
func (single) String() string { return "" }

func (s single) Set(text string) error {
	if *s.text != "" {
		return errors.New("it can be given only once")
	}
	*s.text = text
	return nil
}
