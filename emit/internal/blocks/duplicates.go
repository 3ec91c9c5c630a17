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

// A Candidate is a file that may be a duplicate of another.
type Candidate[Class comparable] struct {
	File  *tree.Node
	Class Class // only files of one class are compared
	// Source, if set, is an image that has already merged its own duplicates. If all the files
	// that could equal this file have the same Source as it has, they are not compared.
	Source tree.Store
	// Data, if set, covers all bytes of the file that are not zeros, and only these ranges are
	// read. Equal files of one class must have equal ranges.
	Data []sparse.Range
}

// A candidateKey is what is known of a file so far. Files with different keys are not duplicates.
type candidateKey[Class comparable] struct {
	class Class
	size  int64
	sum   [sha256.Size]byte
}

// A duplicateSearch is the state of [FindDuplicates].
type duplicateSearch[Class comparable] struct {
	pool       *Pool
	candidates []Candidate[Class]
	keys       []candidateKey[Class] // one for each candidate
}

// FindDuplicates calls found for each candidate that equals an earlier candidate, with the indexes
// of the duplicate and of the first file with that content. A writer then need not compress the
// duplicate.
//
// The search refines each file's key in three rounds: by class and size, by a hash of the first 4
// KiB, and by a hash of the rest. Equal files have equal keys in every round, so a file whose key
// is unique can drop out, and is read no further.
func FindDuplicates[Class comparable](pool *Pool, candidates []Candidate[Class], found func(duplicate, first int)) {
	const prefixSize = 4096
	s := &duplicateSearch[Class]{pool, candidates, make([]candidateKey[Class], len(candidates))}
	remaining := make([]int, len(candidates))
	for i, candidate := range candidates {
		remaining[i] = i
		s.keys[i] = candidateKey[Class]{class: candidate.Class, size: candidate.File.Content.Size}
	}
	remaining = s.dropUnique(remaining)
	s.hashAll(remaining, 0, prefixSize)
	remaining = s.dropUnique(remaining)
	s.hashAll(remaining, prefixSize, math.MaxInt64)

	first := map[candidateKey[Class]]int{}
	for _, i := range remaining {
		if earlier, ok := first[s.keys[i]]; ok {
			found(i, earlier)
		} else {
			first[s.keys[i]] = i
		}
	}
}

// dropUnique removes the candidates whose key is unique, or is shared only within one Source.
func (s *duplicateSearch[Class]) dropUnique(remaining []int) []int {
	sources, shared := map[candidateKey[Class]]tree.Store{}, map[candidateKey[Class]]bool{}
	for _, i := range remaining {
		key, source := s.keys[i], s.candidates[i].Source
		earlier, seen := sources[key]
		if !seen {
			sources[key] = source
		} else if source == nil || source != earlier {
			shared[key] = true
		}
	}
	return slices.DeleteFunc(remaining, func(i int) bool { return !shared[s.keys[i]] })
}

// hashAll adds the byte range [from, to) of each remaining file to the sum in that file's key, on the workers.
func (s *duplicateSearch[Class]) hashAll(remaining []int, from, to int64) {
	const perJob = 8
	jobs := make([]Job, 0, len(remaining)/perJob+1)
	for indexes := range slices.Chunk(remaining, perJob) {
		jobs = jobs[:len(jobs)+1]
		s.pool.Start(&jobs[len(jobs)-1], func(*Worker) error { return s.hash(indexes, from, to) })
	}
	for i := range jobs {
		s.pool.Wait(&jobs[i]) // An error stays in the pool, where the caller of FindDuplicates finds it.
	}
}

// hash is one job of hashAll. Each new sum covers the old sum, so a key stands for all rounds so
// far.
func (s *duplicateSearch[Class]) hash(indexes []int, from, to int64) error {
	buf := s.pool.Buffer(s.pool.blockSize)
	defer s.pool.Release(buf)
	for _, i := range indexes {
		key, h := &s.keys[i], sha256.New()
		h.Write(key.sum[:])
		ranges := s.candidates[i].Data
		if ranges == nil {
			ranges = []sparse.Range{{End: key.size}}
		}
		for _, r := range ranges {
			h.Write(binary.LittleEndian.AppendUint64(nil, uint64(r.Start)))
			h.Write(binary.LittleEndian.AppendUint64(nil, uint64(r.End)))
			if err := s.hashRange(h, s.candidates[i].File, max(from, r.Start), min(to, r.End), buf.Data); err != nil {
				return err
			}
		}
		h.Sum(key.sum[:0])
	}
	return nil
}

// hashRange adds the bytes of a file from offset up to end to a hash.
func (s *duplicateSearch[Class]) hashRange(h hash.Hash, n *tree.Node, offset, end int64, buf []byte) error {
	step := int64(len(buf))
	for offset < end && s.pool.Err() == nil {
		data := buf[:min(step-offset%step, end-offset)] // Aligned reads cut no stored block in two.
		if err := ReadFileAt(n, data, offset); err != nil {
			return err
		}
		h.Write(data)
		offset += int64(len(data))
	}
	return nil
}
