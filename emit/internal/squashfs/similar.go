package squashfs

// A fragment compresses better if its files have much in common. So under a
// strong codec, the tails from one anchor to the next wait in a window, and are
// then packed by what they share. They stay near their neighbours for a reader,
// and a change to one file disturbs no other window.

const (
	// In bytes. A window ends at the first anchor after its least size.
	minWindow, windowSpacing, maxWindow = 4 << 20, 4 << 20, 12 << 20

	minBundle   = 1 << 10
	sampleBits  = 5 // one substring in 32 is a feature
	featureBits = 19
	nextBonus   = 50 // of 1000

	// windowNeed is the memory of a window: its data, its features and postings, and two tables by feature.
	windowNeed = maxWindow + (4+12)*(maxWindow>>sampleBits) + 2*4<<featureBits
)

// goesInWindow reports whether the tail of a file is packed by what it shares.
func (o *Options) goesInWindow(f *file) bool {
	return o.PackSimilar && !o.ArchiveOrder && !o.PlainFragments && f.group == 0 && f.extent == nil && f.priority == 0
}

// hold puts a tail into the window.
func (g *gatherer) hold(t *tail, data []byte) {
	w := &g.window
	if len(w.data) >= minWindow && g.isAnchor(t, windowSpacing) || len(w.data)+len(data) > maxWindow {
		g.packWindow()
	}
	if w.data == nil {
		w.data = make([]byte, 0, maxWindow) // of which only what is used takes memory
	}
	w.files, w.data = append(w.files, t.file), append(w.data, data...)
	if t.isBundle {
		w.found = append(w.found, t.features...)
		w.foundCounts = append(w.foundCounts, len(t.features))
	}
}

func (g *gatherer) packWindow() {
	if len(g.window.files) == 0 {
		return
	}
	g.window.pack(g.BlockSize, func(bundles []*bundle) {
		var to group
		for _, b := range bundles {
			data := b.data
			for _, f := range b.files {
				g.append(&to, f, data[:f.tail])
				data = data[f.tail:]
			}
		}
		g.flush(&to)
	})
	for _, pair := range g.copies {
		pair[0].fragment, pair[0].offset = pair[1].fragment, pair[1].offset
	}
	g.copies = nil
}

// A window is tails that wait to be packed.
type window struct {
	data    []byte
	files   []*file // whose tails are in data, back to back
	bundles []bundle

	// These are the features that the workers have found, back to back, and how many
	// there are for each tail of at least minBundle bytes.
	found       []int32
	foundCounts []int

	// A feature is the hash of a sampled substring. These list the bundles that
	// have each, and the last fragment that got it.
	heads    []int32 // by feature: a place in postings, plus 1
	postings []posting
	seen     []uint32
	fragment uint32
}

// A bundle is a tail, or some tiny ones that stay together.
type bundle struct {
	files    []*file
	data     []byte
	features []posting
	shared   int // how many of those the open fragment has
	packed   bool
}

type posting struct{ feature, bundle, next int32 }

// pack calls fragment with the bundles for each, and empties the window.
func (w *window) pack(blockSize int, fragment func([]*bundle)) {
	w.index(blockSize)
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
			chosen, room = append(chosen, b), room-len(b.data)
		}
		fragment(chosen)
	}
	for _, p := range w.postings {
		w.heads[p.feature] = 0
	}
	w.data, w.files, w.bundles, w.postings = w.data[:0], w.files[:0], w.bundles[:0], w.postings[:0]
	w.found, w.foundCounts = w.found[:0], w.foundCounts[:0]
}

func (w *window) index(blockSize int) {
	if w.heads == nil {
		w.heads, w.seen = make([]int32, 1<<featureBits), make([]uint32, 1<<featureBits)
		w.postings = make([]posting, 0, maxWindow>>sampleBits)
	}
	found, counts := w.found, w.foundCounts
	var tiny []int32
	for files, data := w.files, w.data; len(files) > 0; {
		count, size := 1, int(files[0].tail)
		for count < len(files) && size < minBundle && int(files[count].tail) < minBundle && size+int(files[count].tail) <= blockSize {
			count, size = count+1, size+int(files[count].tail)
		}
		start := len(w.postings)
		if files[0].tail >= minBundle {
			w.post(found[:counts[0]], int32(len(w.bundles)))
			found, counts = found[counts[0]:], counts[1:]
		} else {
			tiny = appendFeatures(tiny[:0], data[:size])
			w.post(tiny, int32(len(w.bundles)))
		}
		w.bundles = append(w.bundles, bundle{files: files[:count], data: data[:size], features: w.postings[start:]})
		files, data = files[count:], data[size:]
	}
}

// appendFeatures appends the hashes of some substrings of data. Which they are depends
// on their bytes, so two files that share a passage pick the same from it.
func appendFeatures(features []int32, data []byte) []int32 {
	last := int32(-1)
	for i := 0; i+8 <= len(data); i++ {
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

// post lists a bundle under each of its features, once.
func (w *window) post(features []int32, number int32) {
	for _, feature := range features {
		if head := w.heads[feature]; head == 0 || w.postings[head-1].bundle != number {
			w.postings = append(w.postings, posting{feature, number, head})
			w.heads[feature] = int32(len(w.postings))
		}
	}
}

// take puts a bundle into the open fragment.
func (w *window) take(b *bundle) {
	b.packed = true
	for _, own := range b.features {
		if w.seen[own.feature] == w.fragment {
			continue
		}
		w.seen[own.feature] = w.fragment
		// Bundles that are packed leave the list, so a common feature gets cheaper.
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

// best returns the bundle that fits and has the greatest share of its features
// in the open fragment, or -1. The one that follows the last has a head start.
func (w *window) best(first, last, room int) int {
	best, bestScore, follows := -1, -1, false
	for i := first; i < len(w.bundles); i++ {
		b := &w.bundles[i]
		if b.packed {
			continue
		}
		score := 1000 * b.shared / (len(b.features) + 8)
		if i > last && !follows {
			score, follows = score+nextBonus, true
		}
		if score > bestScore && len(b.data) <= room {
			best, bestScore = i, score
		}
	}
	return best
}
