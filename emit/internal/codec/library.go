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

	"mogrify/emit/internal/dl"
)

// A library is a shared library that is loaded on first use. Like the loader's
// own table, it is state of the process.
type library struct {
	name, major string // as in libzstd.so.1
	pkg         string // Debian's
	symbols     []dl.Symbol
	version     *dl.Proc  // returns it as one number; nil if it has no such function
	places      [3]uint32 // of the major, minor and patch numbers in that

	once sync.Once
	err  error
}

func (l *library) file() string {
	if runtime.GOOS == "darwin" {
		return l.name + "." + l.major + ".dylib"
	}
	return l.name + ".so." + l.major
}

func (l *library) load() error {
	l.once.Do(func() {
		l.err = dl.Load(l.file(), l.symbols...)
		if l.err != nil && !errors.Is(l.err, dl.ErrStatic) {
			l.err = errors.New(l.file())
		}
	})
	return l.err
}

// describe names the loaded library so that no other version has the same name.
func (l *library) describe() string {
	if l.version != nil {
		n := uint32(l.version.Call())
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

var errNoMemory = errors.New("the codec is out of memory")
