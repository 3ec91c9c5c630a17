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

	// windowNeed is the memory of a window: its data, its postings and two tables by feature.
	windowNeed = maxWindow + 12*(maxWindow>>sampleBits) + 2*4<<featureBits
)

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
}

func (w *window) index(blockSize int) {
	if w.heads == nil {
		w.heads, w.seen = make([]int32, 1<<featureBits), make([]uint32, 1<<featureBits)
		w.postings = make([]posting, 0, maxWindow>>sampleBits)
	}
	for files, data := w.files, w.data; len(files) > 0; {
		count, size := 1, int(files[0].tail)
		for count < len(files) && size < minBundle && int(files[count].tail) < minBundle && size+int(files[count].tail) <= blockSize {
			count, size = count+1, size+int(files[count].tail)
		}
		start := len(w.postings)
		w.sample(data[:size], int32(len(w.bundles)))
		w.bundles = append(w.bundles, bundle{files: files[:count], data: data[:size], features: w.postings[start:]})
		files, data = files[count:], data[size:]
	}
}

// sample lists a bundle under some of its substrings. Which they are depends on
// their bytes, so two files that share a passage pick the same from it.
func (w *window) sample(data []byte, number int32) {
	for i := 0; i+8 <= len(data); i++ {
		hash := (le.Uint64(data[i:i+8]) + 1) * 0x9e3779b97f4a7c15
		if hash>>(64-sampleBits) != 0 {
			continue
		}
		feature := int32(hash >> (64 - sampleBits - featureBits))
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
