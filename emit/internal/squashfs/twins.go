package squashfs

import (
	"crypto/sha256"
	"hash"

	"mogrify/emit/internal/blocks"
)

// A suspect is a file that may be the twin of another.
type suspect struct {
	blocks.Job
	in  *inode
	key twinKey
}

type twinKey struct {
	layout
	size int64
	sum  [sha256.Size]byte
}

// findTwins finds the files with data blocks that equal an earlier one, so that
// they are never compressed. Only those that share their size have their start
// hashed, and only those that share that too are hashed whole. Files that fit
// in a fragment are left to the gatherer, which has them in hand anyway.
func (w *writer) findTwins() {
	var suspects []*suspect
	for _, in := range w.files {
		if f := in.file; f.extent != nil {
			suspects = append(suspects, &suspect{in: in, key: twinKey{layout: f.layout, size: f.size}})
		}
	}
	for _, limit := range []int64{4096, 1 << 62} {
		suspects = keepShared(suspects)
		for _, s := range suspects {
			w.pool.Start(&s.Job, func(*blocks.Worker) error { return w.hash(s, sha256.New(), min(limit, s.key.size)) })
		}
		for _, s := range suspects {
			w.pool.Wait(&s.Job)
		}
	}
	first := map[twinKey]*file{}
	for _, s := range suspects {
		if s.in.file.twin = first[s.key]; s.in.file.twin == nil {
			first[s.key] = s.in.file
		} else {
			w.duplicates++
		}
	}
}

// keepShared keeps the suspects whose key is not theirs alone. Files that are
// all copied from one image are left as that has them.
func keepShared(suspects []*suspect) (kept []*suspect) {
	first, shared := map[twinKey]*source{}, map[twinKey]bool{}
	for _, s := range suspects {
		from := s.in.file.source
		earlier, seen := first[s.key]
		if !seen {
			first[s.key] = from
		} else if from == nil || earlier == nil || from.store != earlier.store {
			shared[s.key] = true
		}
	}
	for _, s := range suspects {
		if shared[s.key] {
			kept = append(kept, s)
		}
	}
	return kept
}

func (w *writer) hash(s *suspect, h hash.Hash, size int64) error {
	buf := w.pool.Buffer(w.BlockSize)
	defer w.pool.Release(buf)
	for offset := int64(0); offset < size && w.pool.Err() == nil; offset += int64(w.BlockSize) {
		data := buf.Data[:min(int64(w.BlockSize), size-offset)]
		if err := blocks.FillFrom(s.in.node, data, offset); err != nil {
			return err
		}
		h.Write(data)
	}
	h.Sum(s.key.sum[:0])
	return nil
}
