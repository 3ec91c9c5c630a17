package main

import (
	"errors"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// A sizeFlag takes a number of bytes, such as 128K.
type sizeFlag struct{ bytes *int64 }

func (sizeFlag) Type() string   { return "size" }
func (sizeFlag) String() string { return "" }

func (s sizeFlag) Set(text string) (err error) {
	if *s.bytes, err = tree.ParseSize(text); err == nil && *s.bytes == 0 {
		return errNotPositive
	}
	return err
}

// A memoryFlag takes a size such as 512M, or a share such as 25%.
type memoryFlag struct {
	bytes   *int64
	percent *int
}

func (memoryFlag) Type() string   { return "size" }
func (memoryFlag) String() string { return "" }

func (m memoryFlag) Set(text string) error {
	*m.bytes, *m.percent = 0, 0
	if number, ok := strings.CutSuffix(text, "%"); ok {
		return positiveFlag{m.percent}.Set(number)
	}
	return sizeFlag{m.bytes}.Set(text)
}

// A positiveFlag takes a number above 0, so that 0 can stand for the default.
type positiveFlag struct{ n *int }

func (positiveFlag) Type() string   { return "number" }
func (positiveFlag) String() string { return "" }

func (p positiveFlag) Set(text string) (err error) {
	if *p.n, err = strconv.Atoi(text); err != nil || *p.n < 1 {
		return errNotPositive
	}
	return nil
}

var errNotPositive = errors.New("it must be a number above 0")

// A fileNameFlag refuses an empty name, which is what an unset shell variable gives.
type fileNameFlag struct{ name *string }

func (fileNameFlag) Type() string   { return "string" }
func (fileNameFlag) String() string { return "" }

func (f fileNameFlag) Set(text string) error {
	*f.name = text
	if text == "" {
		return errEmptyName
	}
	return nil
}

// errEmptyName reports an empty file name. As in pkgmogrify, it gives the exit status for bad input (1),
// although other bad flag values give the status for bad usage (2).
var errEmptyName = errors.New("the name is empty; is a variable not set?")

// A singleFlag may be given only once. A user who gave it twice would expect both values to apply,
// so the second value is refused and does not silently replace the first.
type singleFlag struct{ text *string }

func (singleFlag) Type() string   { return "string" }
func (singleFlag) String() string { return "" }

func (s singleFlag) Set(text string) error {
	if *s.text != "" {
		return errors.New("it can be given only once")
	}
	*s.text = text
	return nil
}
