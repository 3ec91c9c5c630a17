//go:build portable || !((linux || darwin) && (amd64 || arm64))

package dl

// Load returns [ErrStatic].
func Load(string, ...Symbol) error { return ErrStatic }

// Call is never reached, since no function is ever loaded.
func (Proc) Call(...uintptr) uintptr { panic(ErrStatic) }

// Try is never reached, since no function is ever loaded.
func (Proc) Try(...uintptr) (int, error) { return 0, ErrStatic }
