package blocks

import (
	"crypto/sha256"
	"encoding/binary"
	"hash"
	"math"
	"slices"

	"mogrify/emit/internal/sparse"
	"mogrify/transform/tree"
)

// A Suspect is a file that may equal another.
type Suspect[Class comparable] struct {
	File  *tree.Node
	Class Class // only files of one class are compared
	// Source, if set, is an image that has found its own twins, so its files are
	// not compared among themselves alone.
	Source tree.Store
	// Data, if set, has all bytes of the file that are not zeros, and nothing else is
	// read. Equal files of one class must have equal ranges.
	Data []sparse.Range
}

type twinKey[Class comparable] struct {
	class Class
	size  int64
	sum   [sha256.Size]byte
}

type twinSearch[Class comparable] struct {
	pool     *Pool
	suspects []Suspect[Class]
	keys     []twinKey[Class] // one for each suspect
}

// FindTwins calls found with the places of each file that equals an earlier one,
// and of the first such, so that it is never compressed. Only files that share
// their size have their start hashed, and only those that share that too the rest.
func FindTwins[Class comparable](pool *Pool, suspects []Suspect[Class], found func(twin, first int)) {
	const start = 4096
	s := &twinSearch[Class]{pool, suspects, make([]twinKey[Class], len(suspects))}
	left := make([]int, len(suspects))
	for i, suspect := range suspects {
		left[i], s.keys[i] = i, twinKey[Class]{class: suspect.Class, size: suspect.File.Content.Size}
	}
	left = s.keepShared(left)
	s.hashAll(left, 0, start)
	left = s.keepShared(left)
	s.hashAll(left, start, math.MaxInt64)

	first := map[twinKey[Class]]int{}
	for _, i := range left {
		if earlier, ok := first[s.keys[i]]; ok {
			found(i, earlier)
		} else {
			first[s.keys[i]] = i
		}
	}
}

// keepShared keeps the suspects whose key is not theirs alone.
func (s *twinSearch[Class]) keepShared(left []int) []int {
	sources, shared := map[twinKey[Class]]tree.Store{}, map[twinKey[Class]]bool{}
	for _, i := range left {
		key, source := s.keys[i], s.suspects[i].Source
		earlier, seen := sources[key]
		if !seen {
			sources[key] = source
		} else if source == nil || source != earlier {
			shared[key] = true
		}
	}
	return slices.DeleteFunc(left, func(i int) bool { return !shared[s.keys[i]] })
}

// hashAll adds a range of each file to its sum.
func (s *twinSearch[Class]) hashAll(left []int, from, to int64) {
	const perJob = 8
	jobs := make([]Job, 0, len(left)/perJob+1)
	for some := range slices.Chunk(left, perJob) {
		jobs = jobs[:len(jobs)+1]
		s.pool.Start(&jobs[len(jobs)-1], func(*Worker) error { return s.hash(some, from, to) })
	}
	for i := range jobs {
		s.pool.Wait(&jobs[i])
	}
}

func (s *twinSearch[Class]) hash(some []int, from, to int64) error {
	buf := s.pool.Buffer(s.pool.blockSize)
	defer s.pool.Release(buf)
	for _, i := range some {
		key, h := &s.keys[i], sha256.New()
		h.Write(key.sum[:])
		ranges := s.suspects[i].Data
		if ranges == nil {
			ranges = []sparse.Range{{End: key.size}}
		}
		for _, r := range ranges {
			h.Write(binary.LittleEndian.AppendUint64(nil, uint64(r.Start)))
			h.Write(binary.LittleEndian.AppendUint64(nil, uint64(r.End)))
			if err := s.copyRange(h, s.suspects[i].File, max(from, r.Start), min(to, r.End), buf.Data); err != nil {
				return err
			}
		}
		h.Sum(key.sum[:0])
	}
	return nil
}

// copyRange adds the bytes of a file from offset up to end to a hash.
func (s *twinSearch[Class]) copyRange(h hash.Hash, n *tree.Node, offset, end int64, buf []byte) error {
	step := int64(len(buf))
	for offset < end && s.pool.Err() == nil {
		data := buf[:min(step-offset%step, end-offset)] // so that no stored block is cut in two
		if err := FillFrom(n, data, offset); err != nil {
			return err
		}
		h.Write(data)
		offset += int64(len(data))
	}
	return nil
}
