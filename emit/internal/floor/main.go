// Floor prints the seconds that no packer of a directory can go below, for
// make bench. "floor hash DIR" reads and hashes every file, and "floor CODEC
// DIR" times the compressor alone, on contents that are already in memory and
// free of duplicates. Both use every core.
package main

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"log"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"mogrify/emit/internal/codec"
)

const blockSize = 128 << 10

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
		err = share(paths, hashAll)
		return time.Since(start), err
	}

	name, portable := strings.CutSuffix(args[0], "-portable")
	c, err := codec.New(codec.Settings{Name: name, Portable: portable, Block: blockSize})
	if err != nil {
		return 0, err
	}
	blocks, err := readBlocks(paths)
	if err != nil {
		return 0, err
	}
	start = time.Now()
	err = share(blocks, func(mine func(func([]byte) bool)) error {
		compressor, err := c.NewCompressor()
		if err != nil {
			return err
		}
		defer compressor.Close()
		dst := make([]byte, codec.Bound(blockSize))
		for block := range mine {
			if _, err := compressor.Compress(dst, block); err != nil {
				return err
			}
		}
		return nil
	})
	return time.Since(start), err
}

// share runs work on every core. Each item goes to the first that asks.
func share[T any](items []T, work func(mine func(yield func(T) bool)) error) error {
	var next atomic.Int64
	var group errgroup.Group
	for range runtime.GOMAXPROCS(0) {
		group.Go(func() error {
			return work(func(yield func(T) bool) {
				for i := next.Add(1); i <= int64(len(items)) && yield(items[i-1]); {
					i = next.Add(1)
				}
			})
		})
	}
	return group.Wait()
}

func hashAll(paths func(func(string) bool)) error {
	buf := make([]byte, blockSize)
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

// readBlocks cuts large files into blocks, and packs small ones together.
func readBlocks(paths []string) (blocks [][]byte, _ error) {
	var small []byte
	seen := map[[sha256.Size]byte]bool{}
	for _, path := range paths {
		data, err := os.ReadFile(path)
		if err != nil {
			return nil, err
		}
		switch sum := sha256.Sum256(data); {
		case seen[sum]:
		case len(data) < blockSize:
			seen[sum], small = true, append(small, data...)
		default:
			seen[sum], blocks = true, slices.AppendSeq(blocks, slices.Chunk(data, blockSize))
		}
	}
	return slices.AppendSeq(blocks, slices.Chunk(small, blockSize)), nil
}
