//go:build portable || !((linux || darwin) && (amd64 || arm64))

package codec

func loadSymbols(string, []symbol) error { return errNoLoader }

func (proc) call(...uintptr) uintptr { panic("codec: a call into a library that was never loaded") }
