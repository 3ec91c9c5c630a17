//go:build !portable && (linux || darwin) && (amd64 || arm64)

package codec

import "github.com/ebitengine/purego"

func loadSymbols(file string, symbols []symbol) error {
	handle, err := purego.Dlopen(file, purego.RTLD_NOW|purego.RTLD_LOCAL)
	if err != nil {
		return err
	}
	for _, s := range symbols {
		address, err := purego.Dlsym(handle, s.name)
		if err != nil {
			return err
		}
		*s.proc = proc(address)
	}
	return nil
}

// call calls the function. Only the low half of a result of type int is valid.
//
//go:uintptrescapes
func (p proc) call(args ...uintptr) uintptr {
	result, _, _ := purego.SyscallN(uintptr(p), args...)
	return result
}
