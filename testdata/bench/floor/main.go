// Floor prints a lower bound, in seconds, on the time to pack a directory, for make bench. "floor
// hash DIR" reads and hashes every file. "floor CODEC DIR" writes a squashfs from contents that are
// already in memory, so nearly all of its time is compression. Both use every core.
package main

import (
	"bytes"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"iter"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"strings"
	"sync/atomic"
	"time"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/transform/tree"

	"golang.org/x/sync/errgroup"
)

func main() {
	took, err := run(os.Args[1:])
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(took.Seconds())
}

func run(args []string) (time.Duration, error) {
	if len(args) != 2 {
		return 0, errors.New("usage: floor hash|CODEC[-portable] DIR")
	}
	start := time.Now()
	var paths []string
	err := filepath.WalkDir(args[1], func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Type().IsRegular() {
			paths = append(paths, path)
		}
		return err
	})
	if err != nil {
		return 0, err
	}
	if args[0] == "hash" {
		err = hashOnAllCores(paths)
		return time.Since(start), err
	}

	root, err := readAll(args[1])
	if err != nil {
		return 0, err
	}
	name, portable := strings.CutSuffix(args[0], "-portable")
	start = time.Now()
	o := emit.Options{Compression: name, Portable: portable}
	staged, err := emit.Stage(context.Background(), root, emit.Output{Path: "floor.sqfs"}, o)
	took := time.Since(start)
	if err == nil {
		staged.Discard()
	}
	return took, err
}

// hashOnAllCores hashes the files. Each path goes to the first worker that asks for another path.
func hashOnAllCores(paths []string) error {
	var next atomic.Int64
	var group errgroup.Group
	for range runtime.GOMAXPROCS(0) {
		group.Go(func() error {
			return hashAll(func(yield func(string) bool) {
				for i := next.Add(1); i <= int64(len(paths)) && yield(paths[i-1]); {
					i = next.Add(1)
				}
			})
		})
	}
	return group.Wait()
}

func hashAll(paths iter.Seq[string]) error {
	buf := make([]byte, emit.DefaultBlockSize)
	for path := range paths {
		f, err := os.Open(path)
		if err != nil {
			return err
		}
		_, err = io.CopyBuffer(sha256.New(), struct{ io.Reader }{f}, buf)
		if err = errors.Join(err, f.Close()); err != nil {
			return err
		}
	}
	return nil
}

// readAll returns the tree of a directory, with its contents in memory.
func readAll(dir string) (*tree.Node, error) {
	root, err := infile.ReadHost(context.Background(), dir+"/", infile.HostOptions{})
	if err != nil {
		return nil, err
	}
	for n := range root.Inodes() {
		if n.Kind != tree.File {
			continue
		}
		data, err := os.ReadFile(n.Source)
		if err != nil {
			return nil, err
		}
		n.Content = tree.SectionContent(bytes.NewReader(data), 0, int64(len(data)))
	}
	return root, nil
}
