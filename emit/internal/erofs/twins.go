package erofs

import (
	"crypto/sha256"
	"slices"

	"mogrify/emit/internal/blocks"
)

// A suspect is a file that may be the twin of another.
type suspect struct {
	in  *inode
	key twinKey
}

type twinKey struct {
	plain bool
	size  int64
	sum   [sha256.Size]byte
}

// findTwins finds the files that equal an earlier one, so that they are never
// compressed. Only those that share their size have their start hashed, and only
// those that share that too are hashed whole.
func (w *writer) findTwins() {
	const start = 4096
	var suspects []suspect
	for _, in := range w.files {
		// Before it knew of sharing, Linux could fail to read one cluster for two files at once.
		if in.size > tinyFile && (in.plain || w.Kernel.reads(sharing)) {
			suspects = append(suspects, suspect{in, twinKey{plain: in.plain, size: in.size}})
		}
	}
	suspects = withCompany(suspects)
	w.hashAll(suspects, 0, start)
	suspects = withCompany(suspects)
	w.hashAll(suspects, start, Limits.Size)

	first := map[twinKey]*inode{}
	for _, s := range suspects {
		original := first[s.key]
		if original == nil {
			first[s.key] = s.in
			continue
		}
		original.twins = append(original.twins, s.in)
		s.in.isTwin = true
		w.duplicates++
		w.Progress(s.in.size)
	}
}

// withCompany keeps the suspects whose key is not theirs alone.
func withCompany(suspects []suspect) []suspect {
	count := map[twinKey]int{}
	for _, s := range suspects {
		count[s.key]++
	}
	return slices.DeleteFunc(suspects, func(s suspect) bool { return count[s.key] == 1 })
}

// hashAll adds a range of each file to its sum.
func (w *writer) hashAll(suspects []suspect, from, to int64) {
	const perJob = 16
	jobs := make([]blocks.Job, 0, len(suspects)/perJob+1)
	for some := range slices.Chunk(suspects, perJob) {
		jobs = jobs[:len(jobs)+1]
		w.pool.Start(&jobs[len(jobs)-1], func(*blocks.Worker) error { return w.hash(some, from, to) })
	}
	for i := range jobs {
		w.pool.Wait(&jobs[i])
	}
}

func (w *writer) hash(suspects []suspect, from, to int64) error {
	const step = 1 << 20
	buf := w.pool.Buffer(step)
	defer w.pool.Release(buf)
	for i := range suspects {
		key := &suspects[i].key
		h := sha256.New()
		h.Write(key.sum[:])
		for offset, end := from, min(to, key.size); offset < end && w.pool.Err() == nil; offset += step {
			data := buf.Data[:min(step, end-offset)]
			if err := blocks.FillFrom(suspects[i].in.node, data, offset); err != nil {
				return err
			}
			h.Write(data)
		}
		h.Sum(key.sum[:0])
	}
	return nil
}
