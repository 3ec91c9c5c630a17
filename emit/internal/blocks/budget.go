package blocks

import (
	"runtime/debug"
	"runtime/metrics"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/host"
)

// A Budget is the memory limit of the whole process. [Budget.Workers] is the only place that turns
// the limit into a number of workers. The zero value has no limit.
type Budget struct {
	Limit int64 // bytes
	// Decompresses says that contents come from an image or from a spool (the temporary store for
	// inputs that cannot be read twice), so workers may have to decompress them.
	Decompresses bool
}

const (
	// workerOverhead, 1.5 MiB, is for a thread, and for the buffers of a worker that only copies, hashes or
	// compresses the small clusters of a qcow2.
	workerOverhead = 3 << 19
	// processOverhead is for the code of the codecs, and for the buffers and tables of a writer.
	processOverhead = 8 << 20
)

// ReadingNeed returns the memory for reading compressed images. The workers share one cache of
// blocks. Each worker also has a decoder, and the block or extent that it is decompressing.
func ReadingNeed() (shared, perWorker codec.MemoryNeed) {
	return codec.MemoryNeed{Heap: 24 << 20}, codec.MemoryNeed{Heap: 4 << 20}
}

// Workers returns how many workers fit into the budget beside the memory that the process already
// uses. The result is from 1 to jobs. perWorker is the memory of one worker, and shared is
// the memory that is needed once for all workers.
func (b Budget) Workers(jobs int, shared, perWorker codec.MemoryNeed) int {
	if b.Limit == 0 || b.fit(currentUsage(), jobs, shared, perWorker) == jobs {
		return jobs
	}
	// An earlier output or layer may have left memory that is no longer in use. Free it, and measure again.
	debug.FreeOSMemory()
	host.TrimMalloc()
	return b.fit(currentUsage(), jobs, shared, perWorker)
}

// A usage is the memory that the process holds.
type usage struct {
	resident  int64
	liveHeap  int64
	gcPercent int64 // how much garbage may accumulate, as a percentage of the live heap
}

func currentUsage() usage {
	samples := []metrics.Sample{
		{Name: "/gc/heap/live:bytes"}, {Name: "/gc/gogc:percent"},
		{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"},
	}
	metrics.Read(samples)
	u := usage{resident: host.ResidentMemory(), liveHeap: int64(samples[0].Value.Uint64())}
	// A user who sets GOGC above 100 has chosen to spend more memory, so the excess is not counted.
	u.gcPercent = int64(min(samples[1].Value.Uint64(), 100))
	if u.resident == 0 { // The host gave no figure, so count the memory that the Go runtime holds.
		u.resident = int64(samples[2].Value.Uint64() - samples[3].Value.Uint64())
	}
	return u
}

// fit is [Budget.Workers] for a given usage.
func (b Budget) fit(u usage, jobs int, shared, perWorker codec.MemoryNeed) int {
	if b.Decompresses {
		cache, decoder := ReadingNeed()
		shared = shared.Plus(cache)
		perWorker = perWorker.Plus(decoder)
	}
	garbage := func(heap int64) int64 { return heap * u.gcPercent / 100 }
	total := func(n codec.MemoryNeed) int64 { return n.Native + n.Heap + garbage(n.Heap) }
	room := b.Limit - u.resident - garbage(u.liveHeap) - processOverhead - total(shared)
	return int(max(1, min(room/(total(perWorker)+workerOverhead), int64(jobs))))
}

// BufferNeed returns the memory of count buffers for blocks of blockSize bytes.
func BufferNeed(count, blockSize int) codec.MemoryNeed {
	return codec.MemoryNeed{Heap: int64(count) * int64(codec.Bound(blockSize))}
}
