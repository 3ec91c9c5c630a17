package tarball

import (
	"archive/tar"
	"bytes"
	"cmp"
	"errors"
	"sort"
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

var errSparse = errors.New("its sparse map is damaged")

// A sparseFile is the [tree.Store] of a sparse member. The tar holds only the fragments between the holes.
type sparseFile struct {
	fragments []fragment
	data      *tree.Content // the fragments, back to back
}

// A fragment is a range of a sparse file that is not a hole.
type fragment struct {
	offset, size int64 // in the file
	stored       int64 // the offset in sparseFile.data
}

func (f fragment) end() int64 { return f.offset + f.size }

// Extents implements [tree.ExtentStore]. The tar holds the file without its holes.
func (f *sparseFile) Extents(_, _ int64) []tree.Extent { return []tree.Extent{{Size: f.data.Size}} }

func (h *header) isSparse() bool {
	return h.typeFlag == tar.TypeGNUSparse || h.records[keySparse+"size"] != "" || h.records[keySparse+"realsize"] != ""
}

// sparseContent reads a sparse member in any of GNU's four formats. Each format has a sparse map,
// which lists the offset and the size of every fragment. The formats differ in where the map is.
func (r *reader) sparseContent(h *header) (_ *tree.Content, err error) {
	numbers := h.sparse // Format 0.0 has a pax record for each number.
	stored := h.size    // the bytes of the fragments in the tar, whereas size includes the holes
	size, sizeErr := strconv.ParseInt(cmp.Or(h.records[keySparse+"realsize"], h.records[keySparse+"size"]), 10, 64)
	switch list := h.records[keySparse+"map"]; {
	case h.typeFlag == tar.TypeGNUSparse: // The old GNU format has the map in the header block.
		size, sizeErr = parseNumber(r.block.gnuSize())
		numbers, err = r.readOldMap()
	case h.records[keySparse+"major"] == "1": // Format 1.0 has the map at the start of the content.
		numbers, stored, err = r.readLeadingMap(h.size)
	case list != "": // Format 0.1 has the map in one pax record.
		numbers, err = appendNumbers(nil, strings.Split(list, ",")...)
	}
	if err != nil {
		return nil, err
	}
	f := new(sparseFile)
	var end, total int64
	for ; len(numbers) >= 2; numbers = numbers[2:] {
		offset, length := numbers[0], numbers[1]
		if offset < end || length < 0 || offset > size || length > size-offset {
			return nil, errSparse
		}
		if length > 0 {
			f.fragments = append(f.fragments, fragment{offset, length, total})
		}
		end = offset + length
		total += length
	}
	if sizeErr != nil || size < 0 || len(numbers) > 0 || total != stored {
		return nil, errSparse
	}
	if f.data, err = r.in.Content(stored, nil); err != nil {
		return nil, err
	}
	// The new content takes the offset of the fragments as its reference. A writer can then sort contents by
	// their references, to read the tar in order.
	_, dataOffset := f.data.Store()
	return tree.NewContent(f, dataOffset, size), r.skipPadding(stored)
}

func appendNumbers(numbers []int64, words ...string) ([]int64, error) {
	for _, word := range words {
		n, err := strconv.ParseInt(word, 10, 64)
		if err != nil {
			return nil, errSparse
		}
		numbers = append(numbers, n)
	}
	return numbers, nil
}

// readOldMap reads the map of the old GNU format, from the header block and its extension blocks.
// In each block, pairs of an offset and a size are followed by the byte isextended, which says whether
// another block follows.
func (r *reader) readOldMap() (numbers []int64, err error) {
	const (
		fieldSize     = 12                 // the size of a number
		extensionSize = 21*2*fieldSize + 1 // An extension block has 21 pairs, and isextended.
	)
	for area := r.block.gnuSparse(); ; area = r.block[:extensionSize] {
		for ; len(area) > 1; area = area[fieldSize:] { // The last byte of the area is isextended.
			if area[0] == 0 { // This field is unused.
				continue
			}
			n, err := parseNumber(area[:fieldSize])
			if err != nil {
				return nil, err
			}
			numbers = append(numbers, n)
		}
		if more := area[0] != 0; !more {
			return numbers, nil
		}
		// Each block of the map counts towards the image's limit on memory, so the map cannot grow without
		// end.
		if err := cmp.Or(r.in.Fill(r.block[:]), r.image.Charge(2*blockSize)); err != nil {
			return nil, err
		}
	}
}

// readLeadingMap reads the map of format 1.0: a count and then the pairs, one number to a line,
// padded to whole blocks. It takes the size of the member, and returns the pairs and the number of bytes
// that remain for the fragments.
func (r *reader) readLeadingMap(size int64) (numbers []int64, dataSize int64, err error) {
	var rest []byte
	// The first number is the count of the pairs that follow it.
	for len(numbers) == 0 || int64(len(numbers)-1)/2 < numbers[0] {
		line, after, found := bytes.Cut(rest, []byte("\n"))
		switch {
		case found:
			numbers, err = appendNumbers(numbers, string(line))
			rest = after
		case size < blockSize || len(rest) > 20: // No int64 takes more than 20 characters.
			err = errSparse
		default:
			// The numbers take more memory than their text, and count towards the image's limit on memory.
			err = cmp.Or(r.in.Fill(r.block[:]), r.image.Charge(8*blockSize))
			rest = append(bytes.Clone(rest), r.block[:]...)
			size -= blockSize
		}
		if err != nil {
			return nil, 0, err
		}
	}
	return numbers[1:], size, nil
}

// A sparseHandle reads a sparse file, and gives zeros for the holes.
type sparseHandle struct {
	*tree.Reader
	fragments []fragment
}

// Open implements [tree.Store]. The store has only one file, so the arguments are not needed.
func (f *sparseFile) Open(_, _ int64) (tree.Handle, error) {
	data, err := f.data.Open()
	return sparseHandle{data, f.fragments}, err
}

// endingAfter returns the fragments that end after offset.
func (h sparseHandle) endingAfter(offset int64) []fragment {
	first := sort.Search(len(h.fragments), func(i int) bool { return h.fragments[i].end() > offset })
	return h.fragments[first:]
}

func (h sparseHandle) IsHole(offset int64, size int) bool {
	fragments := h.endingAfter(offset)
	return len(fragments) == 0 || fragments[0].offset >= offset+int64(size)
}

func (h sparseHandle) ReadAt(p []byte, offset int64) (int, error) {
	clear(p)
	end := offset + int64(len(p))
	for _, f := range h.endingAfter(offset) {
		if f.offset >= end {
			break
		}
		from, to := max(f.offset, offset), min(f.end(), end)
		if _, err := h.Reader.ReadAt(p[from-offset:to-offset], f.stored+from-f.offset); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}
