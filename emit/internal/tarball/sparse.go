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

// A sparseFile is the store of a member of which only the runs are in the tar.
type sparseFile struct {
	runs []run
	data *tree.Content // of the runs, back to back
}

type run struct {
	offset, size int64 // in the file
	stored       int64 // where it is in the data
}

// sparseContent reads a member in any of GNU's four forms.
func (r *reader) sparseContent(h *header) (_ *tree.Content, err error) {
	numbers, stored := h.sparse, h.size
	size, sizeErr := strconv.ParseInt(cmp.Or(h.records[keySparse+"realsize"], h.records[keySparse+"size"]), 10, 64)
	switch list := h.records[keySparse+"map"]; {
	case h.kind == tar.TypeGNUSparse:
		size, sizeErr = parseNumber(r.block.gnuSize())
		numbers, err = r.readOldMap()
	case h.records[keySparse+"major"] == "1":
		numbers, stored, err = r.readLeadingMap(h.size)
	case list != "":
		numbers, err = appendNumbers(nil, strings.Split(list, ",")...)
	}
	if err != nil {
		return nil, err
	}
	f, end, total := new(sparseFile), int64(0), int64(0)
	for ; len(numbers) >= 2; numbers = numbers[2:] {
		offset, length := numbers[0], numbers[1]
		if offset < end || length < 0 || offset > size || length > size-offset {
			return nil, errSparse
		}
		if length > 0 {
			f.runs = append(f.runs, run{offset, length, total})
		}
		end, total = offset+length, total+length
	}
	if sizeErr != nil || size < 0 || len(numbers) > 0 || total != stored {
		return nil, errSparse
	}
	if f.data, err = r.in.Content(stored, nil); err != nil {
		return nil, err
	}
	_, place := f.data.Store() // by which a writer can keep the archive's order
	return tree.NewContent(f, place, size), r.pad(stored)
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

// readOldMap reads the pairs in the header, and in the blocks that extend it.
func (r *reader) readOldMap() (numbers []int64, err error) {
	const field, extension = 12, 21*24 + 1
	for area := r.block.gnuSparse(); ; area = r.block[:extension] {
		for ; len(area) > 1; area = area[field:] {
			if area[0] == 0 {
				continue
			}
			n, err := parseNumber(area[:field])
			if err != nil {
				return nil, err
			}
			numbers = append(numbers, n)
		}
		if more := area[0] != 0; !more {
			return numbers, nil
		}
		if err := cmp.Or(r.in.Fill(r.block[:]), r.image.Spend(2*blockSize)); err != nil {
			return nil, err
		}
	}
}

// readLeadingMap reads the count and the pairs, one number to a line, that come
// before the data. It returns how much of size is left for that.
func (r *reader) readLeadingMap(size int64) (numbers []int64, left int64, err error) {
	var rest []byte
	for len(numbers) == 0 || int64(len(numbers)-1)/2 < numbers[0] {
		line, after, found := bytes.Cut(rest, []byte("\n"))
		switch {
		case found:
			numbers, err = appendNumbers(numbers, string(line))
			rest = after
		case size < blockSize || len(rest) > 20:
			err = errSparse
		default:
			err = cmp.Or(r.in.Fill(r.block[:]), r.image.Spend(8*blockSize))
			rest, size = append(bytes.Clone(rest), r.block[:]...), size-blockSize
		}
		if err != nil {
			return nil, 0, err
		}
	}
	return numbers[1:], size, nil
}

type sparseHandle struct {
	*tree.Reader
	runs []run
}

func (f *sparseFile) Open(_, _ int64) (tree.Handle, error) {
	data, err := f.data.Open()
	return sparseHandle{data, f.runs}, err
}

// from returns the runs that end after offset.
func (h sparseHandle) from(offset int64) []run {
	return h.runs[sort.Search(len(h.runs), func(i int) bool { return h.runs[i].offset+h.runs[i].size > offset }):]
}

func (h sparseHandle) IsHole(offset int64, size int) bool {
	runs := h.from(offset)
	return len(runs) == 0 || runs[0].offset >= offset+int64(size)
}

func (h sparseHandle) ReadAt(p []byte, offset int64) (int, error) {
	clear(p)
	end := offset + int64(len(p))
	for _, run := range h.from(offset) {
		if run.offset >= end {
			break
		}
		from, to := max(run.offset, offset), min(run.offset+run.size, end)
		if _, err := h.Reader.ReadAt(p[from-offset:to-offset], run.stored+from-run.offset); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}
