// Package dl calls C functions in shared libraries, without cgo. A build with
// the tag portable, or for a system that purego lacks, loads none.
package dl

import "errors"

// A Proc is a C function that takes and returns integers and pointers only.
type Proc uintptr

// A Symbol says where to keep the function of a name.
type Symbol struct {
	Name string
	Proc *Proc
}

// ErrStatic is the error of [Load] in a build that loads no libraries.
var ErrStatic = errors.New("this build loads no libraries")
