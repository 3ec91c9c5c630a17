package squashfs

// This file packs similar files into the same fragment. Each fragment is compressed separately, so
// a passage that two files share is stored once only if both are in one fragment.
//
// Similarity is estimated from features, which are hashes of 8-byte substrings. A substring is
// sampled if the top bits of its hash are zero. That choice depends on the bytes and not on their
// offset, so files that share a passage sample the same features from it, and the share of common
// features estimates the share of common content. An inverted index lists the files that have each
// feature. Packing is greedy: a fragment starts with the first file that is left, and then
// repeatedly takes the file that has the greatest share of its features in the fragment already.
//
// Files are reordered only within a window of a few MiB, which normally ends at an anchor; see
// [fragmentPacker.isAnchor]. So files stay near their neighbours for a reader, memory is bounded,
// and a change to one file leaves the fragments of other windows as the cache has them.

const (
	// A window ends at the first anchor after minWindow bytes, or else at maxWindow bytes.
	minWindow     = 4 << 20
	maxWindow     = 12 << 20
	windowSpacing = 4 << 20 // the mean number of bytes between those anchors

	minBundle   = 1 << 10 // Smaller tails have too few features, and are bundled with their neighbours.
	sampleBits  = 5       // one substring in 32 is a feature
	featureBits = 19      // the width of a feature
	nextBonus   = 50      // added to the score, out of 1000, of the next bundle in the original order

	// windowNeed is the memory of a window: its data, 4 bytes for each feature and 12 for its posting, and
	// the two tables window.heads and window.seen.
	windowNeed = maxWindow + (4+12)*(maxWindow>>sampleBits) + 2*4<<featureBits
)

// goesInWindow reports whether the tail of f is packed by similarity. That is done only for a file that
// has no data blocks, no named fragment group and no priority.
func (o *Options) goesInWindow(f *file) bool {
	return o.PackSimilar && !o.ArchiveOrder && !o.PlainFragments &&
		f.group == 0 && f.blockList == nil && f.priority == 0
}

// addToWindow puts a tail into the window, after packing the window if that is due.
func (fp *fragmentPacker) addToWindow(t *tail, data []byte) {
	w := &fp.window
	if len(w.data) >= minWindow && fp.isAnchor(t, windowSpacing) || len(w.data)+len(data) > maxWindow {
		fp.packWindow()
	}
	if w.data == nil {
		w.data = make([]byte, 0, maxWindow) // Only the pages that are used take memory.
	}
	w.files, w.data = append(w.files, t.file), append(w.data, data...)
	if t.isBundle { // The tail is a bundle by itself, so a worker has already computed its features.
		w.features = append(w.features, t.features...)
		w.featureCounts = append(w.featureCounts, len(t.features))
	}
}

// packWindow turns the window into fragments, and points the pending duplicates at their originals.
func (fp *fragmentPacker) packWindow() {
	if len(fp.window.files) == 0 {
		return
	}
	fp.window.pack(fp.BlockSize, func(bundles []*bundle) {
		var fragment fragmentGroup
		for _, b := range bundles {
			data := b.data
			for _, f := range b.files {
				fp.append(&fragment, f, data[:f.tail])
				data = data[f.tail:]
			}
		}
		fp.flush(&fragment)
	})
	for _, p := range fp.pendingDuplicates {
		p.duplicate.fragment, p.duplicate.offset = p.original.fragment, p.original.offset
	}
	fp.pendingDuplicates = nil
}

// A window holds the tails that wait to be packed.
type window struct {
	data    []byte
	files   []*file // whose tails are in data, back to back
	bundles []bundle

	// These are the features that the workers have found, back to back, and how many
	// there are for each tail of at least minBundle bytes.
	features      []int32
	featureCounts []int

	// The inverted index has a linked list of postings for each feature.
	heads    []int32 // by feature: the index of its first posting plus 1, or 0
	postings []posting
	seen     []uint32 // by feature: the last fragment that contained it
	fragment uint32   // the serial number of the open fragment
}

// A bundle is the unit of packing: one tail, or several adjacent tiny tails that stay together.
type bundle struct {
	files    []*file
	data     []byte
	features []posting
	shared   int // how many of the features the open fragment has
	packed   bool
}

// A posting says that a bundle has a feature. The field next is the index of the feature's next posting
// plus 1, or 0 at the end of the list.
type posting struct{ feature, bundle, next int32 }

// pack divides the bundles into fragments, calls writeFragment with the bundles of each fragment, and
// empties the window.
func (w *window) pack(blockSize int, writeFragment func([]*bundle)) {
	w.buildIndex(blockSize)
	var chosen []*bundle
	for first := range w.bundles {
		if w.bundles[first].packed {
			continue
		}
		w.fragment++
		chosen = chosen[:0]
		for i := range w.bundles {
			w.bundles[i].shared = 0
		}
		for next, room := first, blockSize; next >= 0; next = w.best(first, next, room) {
			b := &w.bundles[next]
			w.take(b)
			chosen = append(chosen, b)
			room -= len(b.data)
		}
		writeFragment(chosen)
	}
	for _, p := range w.postings {
		w.heads[p.feature] = 0
	}
	w.data, w.files = w.data[:0], w.files[:0]
	w.bundles, w.postings = w.bundles[:0], w.postings[:0]
	w.features, w.featureCounts = w.features[:0], w.featureCounts[:0]
}

// buildIndex groups the tails into bundles, and builds the inverted index.
func (w *window) buildIndex(blockSize int) {
	if w.heads == nil {
		w.heads, w.seen = make([]int32, 1<<featureBits), make([]uint32, 1<<featureBits)
		w.postings = make([]posting, 0, maxWindow>>sampleBits)
	}
	found, counts := w.features, w.featureCounts
	var tiny []int32 // the features of a bundle of tiny tails, which no worker has computed
	for files, data := w.files, w.data; len(files) > 0; {
		// A tiny tail is joined by the tiny tails that follow it, until the bundle has minBundle bytes.
		count, size := 1, int(files[0].tail)
		for count < len(files) && size < minBundle {
			next := int(files[count].tail)
			if next >= minBundle || size+next > blockSize {
				break
			}
			count++
			size += next
		}
		start := len(w.postings)
		if files[0].tail >= minBundle {
			w.addPostings(found[:counts[0]], int32(len(w.bundles)))
			found, counts = found[counts[0]:], counts[1:]
		} else {
			tiny = appendFeatures(tiny[:0], data[:size])
			w.addPostings(tiny, int32(len(w.bundles)))
		}
		w.bundles = append(w.bundles, bundle{files: files[:count], data: data[:size], features: w.postings[start:]})
		files, data = files[count:], data[size:]
	}
}

// appendFeatures appends the hashes of the sampled substrings of data.
func appendFeatures(features []int32, data []byte) []int32 {
	last := int32(-1)
	for i := 0; i+8 <= len(data); i++ {
		// This is Fibonacci hashing. Without the added 1, zeros would hash to 0 and always be sampled.
		hash := (le.Uint64(data[i:i+8]) + 1) * 0x9e3779b97f4a7c15
		if hash>>(64-sampleBits) != 0 {
			continue
		}
		feature := int32(hash >> (64 - sampleBits - featureBits))
		if feature != last { // A run of one byte would repeat its feature.
			features = append(features, feature)
			last = feature
		}
	}
	return features
}

// addPostings lists a bundle under each of its features, once.
func (w *window) addPostings(features []int32, number int32) {
	for _, feature := range features {
		if head := w.heads[feature]; head == 0 || w.postings[head-1].bundle != number {
			w.postings = append(w.postings, posting{feature, number, head})
			w.heads[feature] = int32(len(w.postings))
		}
	}
}

// take puts a bundle into the open fragment. For each feature that is new to the fragment, it
// increments bundle.shared in every unpacked bundle that has the feature.
func (w *window) take(b *bundle) {
	b.packed = true
	for _, own := range b.features {
		if w.seen[own.feature] == w.fragment {
			continue
		}
		w.seen[own.feature] = w.fragment
		// Packed bundles are unlinked on the way, so the list of a common feature gets quicker to walk.
		for link := &w.heads[own.feature]; *link > 0; {
			p := &w.postings[*link-1]
			if other := &w.bundles[p.bundle]; other.packed {
				*link = p.next
			} else {
				other.shared++
				link = &p.next
			}
		}
	}
}

// best returns the index of the bundle that fits in freeBytes and has the greatest share of its features
// in the open fragment, or -1 if no bundle fits. The first unpacked bundle after lastTaken gets a bonus,
// so unrelated files keep their order. The search starts at startIndex, because all earlier bundles are
// packed.
func (w *window) best(startIndex, lastTaken, freeBytes int) int {
	best, bestScore := -1, -1
	bonusGiven := false
	for i := startIndex; i < len(w.bundles); i++ {
		b := &w.bundles[i]
		if b.packed {
			continue
		}
		// The added 8 avoids a division by zero, and lowers the score of a bundle with very few features.
		score := 1000 * b.shared / (len(b.features) + 8)
		if i > lastTaken && !bonusGiven {
			score += nextBonus
			bonusGiven = true
		}
		if score > bestScore && len(b.data) <= freeBytes {
			best, bestScore = i, score
		}
	}
	return best
}
