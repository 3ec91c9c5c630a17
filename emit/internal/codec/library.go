package codec

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync"
)

// A proc is a C function. All that are used here take and return integers and
// pointers only.
type proc uintptr

// A library is a shared library that is loaded on first use. Like the loader's
// own table, it is state of the process.
type library struct {
	name, major string // as in libzstd.so.1
	pkg         string // Debian's
	symbols     []symbol
	version     *proc     // returns it as one number; nil if it has no such function
	places      [3]uint32 // of the major, minor and patch numbers in that

	once sync.Once
	err  error
}

type symbol struct {
	name string
	proc *proc
}

var errNoLoader = errors.New("this build loads no libraries")

func (l *library) file() string {
	if runtime.GOOS == "darwin" {
		return l.name + "." + l.major + ".dylib"
	}
	return l.name + ".so." + l.major
}

func (l *library) load() error {
	l.once.Do(func() {
		if l.err = loadSymbols(l.file(), l.symbols); l.err != nil && !errors.Is(l.err, errNoLoader) {
			l.err = errors.New(l.file())
		}
	})
	return l.err
}

// describe names the loaded library so that no other version has the same name.
func (l *library) describe() string {
	if l.version != nil {
		n := uint32(l.version.call())
		return fmt.Sprintf("%s %d.%d.%d", l.name, n/l.places[0], n%l.places[0]/l.places[1], n%l.places[1]/l.places[2])
	}
	maps, _ := os.ReadFile("/proc/self/maps")
	for line := range strings.Lines(string(maps)) {
		if i := strings.IndexByte(line, '/'); i >= 0 && strings.HasPrefix(filepath.Base(line[i:]), l.name) {
			if code, err := os.ReadFile(strings.TrimSpace(line[i:])); err == nil {
				sum := sha256.Sum256(code)
				return fmt.Sprintf("%s (sha256 %x)", l.file(), sum[:8])
			}
		}
	}
	return l.file()
}

var errNoMemory = errors.New("the compressor is out of memory")
