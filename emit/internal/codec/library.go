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

// A library is a shared library that is loaded on first use. Libraries are global variables,
// because the dynamic loader's own table is global to the process.
type library struct {
	name, major string // as in libzstd.so.1
	pkg         string // the Debian package that has the library
	symbols     []dl.Symbol
	version     *dl.Proc  // returns the version as one number; nil if there is no such function
	places      [3]uint32 // the place values of major, minor and patch in that number

	once sync.Once
	err  error
}

func (l *library) file() string {
	if runtime.GOOS == "darwin" {
		return l.name + "." + l.major + ".dylib"
	}
	return l.name + ".so." + l.major
}

// load returns [dl.ErrStatic] if this build cannot load libraries. The text of any other error is
// just the name of the file, for use within a message.
func (l *library) load() error {
	l.once.Do(func() {
		l.err = dl.Load(l.file(), l.symbols...)
		if l.err != nil && !errors.Is(l.err, dl.ErrStatic) {
			l.err = errors.New(l.file())
		}
	})
	return l.err
}

// describe returns the name and version of the loaded library. For a library that cannot report its
// version, describe returns a hash of the library's file in place of the version.
func (l *library) describe() string {
	if l.version != nil {
		n := uint32(l.version.Call())
		return fmt.Sprintf("%s %d.%d.%d", l.name, n/l.places[0], n%l.places[0]/l.places[1], n%l.places[1]/l.places[2])
	}
	maps, _ := os.ReadFile("/proc/self/maps") // Without /proc, the file's name alone is returned.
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

var (
	errNoMemory   = errors.New("the codec is out of memory")
	errEmptyInput = errors.New("the codec was given no bytes to compress")
)
