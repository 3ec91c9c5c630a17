// Package dl calls C functions in shared libraries, without cgo. [Load] takes the names of a
// library and of its functions, and gives a [Proc] to call for each function.
//
// A build with the tag "portable", or for a system on which purego is not used, cannot load
// libraries. Such a build has static.go in place of purego.go.
package dl

import "errors"

// A Proc is the address of a C function whose arguments and result are integers or pointers.
type Proc uintptr

// A Symbol tells [Load] to store the address of the function Name in *Proc.
type Symbol struct {
	Name string
	Proc *Proc
}

// ErrStatic is the error of [Load] in a build that loads no libraries.
var ErrStatic = errors.New("this build loads no libraries")
