// Package sample supports property tests. [Tree] makes a random tree from a seeded generator.
// [Describe] and [DescribeDir] turn a tree or a directory into a map that a test can compare.
package sample

import (
	"bytes"
	"fmt"
	"math/rand/v2"

	"mogrify/transform/tree"
)

// Rand returns a generator that depends on the seed alone.
func Rand(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

// Pick returns one of the choices.
func Pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

// Tree returns a random tree with the given number of entries, of every kind but sockets. File
// sizes cluster around multiples of blockSize.
func Tree(r *rand.Rand, entries, blockSize int) *tree.Node {
	root := tree.NewRoot()
	root.Inode = inode(r, tree.Dir)
	dirs := []*tree.Node{root}
	var others []*tree.Node
	contents := [][]byte{nil} // the contents so far, which later files may duplicate
	for i := range entries {
		kind := Pick(r, tree.File, tree.File, tree.File, tree.File, tree.File,
			tree.Dir, tree.Dir, tree.Symlink, tree.Char, tree.Block, tree.Fifo)
		in := inode(r, kind)
		switch {
		case in.Kind == tree.File && r.IntN(6) == 0:
			SetContent(in, Pick(r, contents...))
		case in.Kind == tree.File:
			size := Pick(r, r.IntN(200), r.IntN(blockSize), r.IntN(4)*blockSize+r.IntN(3)-1, r.IntN(4*blockSize))
			contents = append(contents, Bytes(r, max(0, size), blockSize))
			SetContent(in, contents[len(contents)-1])
		case in.Kind == tree.Symlink:
			in.Mode, in.Source = 0o777, Pick(r, "", "/", "../")+name(r, i)
		case in.Kind.IsDevice():
			in.Major, in.Minor = r.Uint32N(1<<12), 1+r.Uint32N(1<<20-1)
		}
		if len(others) > 0 && r.IntN(8) == 0 {
			if other := Pick(r, others...); other.Kind == tree.File {
				in = other.Inode
			}
		}
		n := Pick(r, dirs...).Link(name(r, i), in)
		if in.Kind == tree.Dir {
			dirs = append(dirs, n)
		} else {
			others = append(others, n)
		}
	}
	root.CountLinks()
	return root
}

// SetContent makes data the content of a file.
func SetContent(in *tree.Inode, data []byte) {
	in.Content = tree.SectionContent(bytes.NewReader(data), 0, int64(len(data)))
}

func name(r *rand.Rand, number int) string {
	odd := Pick(r, "", "", "", "", " ", "\n", "\t", `\`, `"'`, "$(X)", "%41", "#", "=", "caf\xe9", "日本", "-", "<",
		string(bytes.Repeat([]byte("long"), 40)))
	return Pick(r, fmt.Sprint(odd, number), fmt.Sprint(number, odd))
}

func inode(r *rand.Rand, kind tree.Kind) *tree.Inode {
	id := func() uint32 { return Pick(r, 0, 0, 1000, 65534, 3_000_000, r.Uint32N(1<<31)) }
	in := &tree.Inode{Kind: kind, Mode: uint16(r.IntN(0o10000)), UID: id(), GID: id(), Time: 1 + r.Int64N(1<<31-1)}
	for (kind == tree.File || kind == tree.Dir) && r.IntN(4) == 0 {
		key := Pick(r, "user.a", "user.b=c", "user.50%", "trusted.t", "security.s")
		value := Pick(r, "x", "0x", "a value that many share", string(Bytes(r, 1+r.IntN(300), 64)))
		in.SetXattr(key, value)
	}
	return in
}

// Bytes returns size bytes that consist of runs of text, noise and zeros, each about run bytes
// long.
func Bytes(r *rand.Rand, size, run int) []byte {
	data := make([]byte, 0, size+2*run+16)
	for len(data) < size {
		end := len(data) + Pick(r, run, 1+r.IntN(2*run))
		for kind := r.IntN(4); len(data) < min(end, size); {
			switch kind {
			case 0:
				data = append(data, 0)
			case 1:
				data = append(data, byte(r.Uint32()))
			default:
				data = append(data, Pick(r, "root ", "image ", "block\n", "package ", "0", "1")...)
			}
		}
	}
	return data[:size]
}
