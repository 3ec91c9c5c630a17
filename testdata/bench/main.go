// Bench measures mogrify beside its peers, and prints the figures behind
// docs/performance.md. Run it with make bench, which builds what it runs.
//
//	bench DIR [SECTION...]   measure, with the programs and inputs in DIR
//	bench -chart PAGE        draw the results on a page as SVG
//
// docs/performance.md lists the environment variables that bench reads. Start reading at the
// table of sections in run, and go on to measure.go.
package main

import (
	"cmp"
	"errors"
	"fmt"
	"log"
	"os"
	"path/filepath"
	"slices"
)

// A bench is one run of the benchmarks. After its first error, later steps do nothing.
type bench struct {
	dir        string // holds mogrify, empty, floor and traced, and is scratch space
	mksquashfs string
	root       string // a Debian root
	err        error
}

func main() {
	log.SetFlags(0)
	if err := run(os.Args[1:]); err != nil {
		log.Fatal("bench: ", err)
	}
}

func run(args []string) error {
	switch {
	case os.Getenv(echoVariable) != "":
		return echo(args)
	case len(args) == 2 && args[0] == "-chart":
		page, err := os.ReadFile(args[1])
		fmt.Print(chart(string(page)))
		return err
	case len(args) == 0:
		return errors.New("run make bench")
	}
	dir, err := filepath.Abs(args[0])
	b := &bench{dir: dir, mksquashfs: cmp.Or(os.Getenv("MKSQUASHFS"), "mksquashfs"), err: err}
	for _, section := range []struct {
		name string
		run  func()
	}{
		{"filter", b.filter}, {"tar", b.tar}, {"squashfs", b.squashfs}, {"rules", b.rules}, {"edit", b.edit},
		{"ext4", b.ext4}, {"flashing", b.flashing}, {"erofs", b.erofs}, {"oci", b.oci}, {"streams", b.streams},
		{"diskread", b.diskRead}, {"memory", b.memory}, {"scaling", b.scaling},
	} {
		if b.err == nil && (len(args) == 1 || slices.Contains(args[1:], section.name)) {
			section.run()
		}
	}
	return b.err
}

func (b *bench) path(name string) string { return filepath.Join(b.dir, name) }

func (b *bench) check(err error) { b.err = cmp.Or(b.err, err) }

func (b *bench) remove(names ...string) {
	for _, name := range names {
		b.check(os.RemoveAll(b.path(name)))
	}
}
