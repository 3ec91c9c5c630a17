//go:build !portable && (linux || darwin) && (amd64 || arm64)

package dl

import (
	"syscall"

	"github.com/ebitengine/purego"
)

// Load opens a library and looks up the symbols in it. If file is "", Load finds the functions
// that a C program would call, so a library in LD_PRELOAD takes precedence.
func Load(file string, symbols ...Symbol) (err error) {
	handle := uintptr(purego.RTLD_DEFAULT)
	if file != "" {
		if handle, err = purego.Dlopen(file, purego.RTLD_NOW|purego.RTLD_LOCAL); err != nil {
			return err
		}
	}
	for _, s := range symbols {
		address, err := purego.Dlsym(handle, s.Name)
		if err != nil {
			return err
		}
		*s.Proc = Proc(address)
	}
	return nil
}

// Call calls the function. If the C result is an int, only its low 32 bits are valid.
//
//go:uintptrescapes
func (p Proc) Call(args ...uintptr) uintptr {
	result, _, _ := purego.SyscallN(uintptr(p), args...)
	return result
}

// Try calls a function that returns an int. If that is -1, Try returns errno as the error.
//
//go:uintptrescapes
func (p Proc) Try(args ...uintptr) (int, error) {
	result, _, errno := purego.SyscallN(uintptr(p), args...)
	if int32(result) == -1 {
		return 0, syscall.Errno(errno)
	}
	return int(int32(result)), nil
}
