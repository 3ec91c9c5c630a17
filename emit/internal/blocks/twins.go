package blocks

import (
	"crypto/sha256"
	"math"
	"slices"

	"mogrify/transform/tree"
)

// A Suspect is a file that may equal another.
type Suspect[Class comparable] struct {
	File  *tree.Node
	Class Class // only files of one class are compared
	// Source, if set, is an image that has found its own twins, so its files are
	// not compared among themselves alone.
	Source tree.Store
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
	step := int64(s.pool.blockSize)
	buf := s.pool.Buffer(s.pool.blockSize)
	defer s.pool.Release(buf)
	for _, i := range some {
		key, h := &s.keys[i], sha256.New()
		h.Write(key.sum[:])
		for offset, end := from, min(to, key.size); offset < end && s.pool.Err() == nil; {
			data := buf.Data[:min(step-offset%step, end-offset)] // so that no stored block is cut in two
			if err := FillFrom(s.suspects[i].File, data, offset); err != nil {
				return err
			}
			h.Write(data)
			offset += int64(len(data))
		}
		h.Sum(key.sum[:0])
	}
	return nil
}
