package tarball

import (
	"archive/tar"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"strconv"
	"strings"

	"mogrify/emit/internal/input"
	"mogrify/transform/tree"
)

// maxExtension is the size of the largest pax header or long name that is read.
const maxExtension = 16 << 20

// A header describes a member. It combines the member's header block with the pax records and
// GNU long names that precede the block.
type header struct {
	typeFlag                   byte
	name, target, user, group  string
	mode, uid, gid, size, time int64
	major, minor               int64
	records                    map[string]string // the pax records, or nil
	sparse                     []int64           // the map of sparse format 0.0: offsets and sizes in turn
}

var errEnd = errors.New("the end of the archive")

// next reads the headers of the next member into h, and stops before the member's content.
// It returns errEnd at the end of the archive.
func (r *reader) next(h *header) error {
	*h = header{user: h.user, group: h.group} // parseBlock reuses these strings.
	var longName, longTarget string
	// The variable extended says that a pax header or a long name has been read, so a member must follow.
	for extended := false; ; extended = true {
		err := r.readBlock()
		if errors.Is(err, errEnd) && extended {
			return input.ErrCutShort
		} else if err != nil {
			return err
		}
		h.typeFlag = r.block.typeFlag()
		if h.size, err = parseNumber(r.block.size()); err != nil {
			return err
		}
		var data string
		switch h.typeFlag {
		case tar.TypeXHeader, typeSolarisExtended:
			h.records, h.sparse = nil, nil // Only the last of several pax headers counts, as in GNU tar.
			if data, err = r.readExtension(h.size); err == nil {
				err = h.parseRecords(data)
			}
		case tar.TypeGNULongName:
			longName, err = r.readExtension(h.size)
		case tar.TypeGNULongLink:
			longTarget, err = r.readExtension(h.size)
		default:
			return r.parseBlock(h, string(untilNUL([]byte(longName))), string(untilNUL([]byte(longTarget))))
		}
		if err != nil {
			return err
		}
	}
}

// readBlock reads the next header block into r.block. It returns errEnd at the end of the archive,
// which is normally marked by two blocks of zeros.
func (r *reader) readBlock() error {
	for zeros := 0; ; zeros++ { // This counts the blocks of zeros that have been passed.
		next, err := r.in.Peek(blockSize)
		switch {
		case err != nil:
			return err
		case len(next) < blockSize && !tree.IsZero(next) && zeros == 0:
			return input.ErrCutShort
		case len(next) < blockSize && !tree.IsZero(next) && r.IgnoreZeros:
			r.image.Warn("the last bytes are too few for a header, so the archive may be cut short")
			return errEnd
		case len(next) < blockSize:
			if zeros == 0 && !r.Layer {
				r.image.Warn("the archive has no end mark, so it may be cut short")
			}
			return errEnd
		case zeros >= 2 && !r.IgnoreZeros && !tree.IsZero(next):
			if (*block)(next).valid() {
				r.image.Warn("another archive follows the end of this one, and is left out; " +
					"scan --ignore-zeros reads both")
			}
			return errEnd
		case zeros > 2048 && !r.IgnoreZeros: // No program pads an archive this much.
			return errEnd
		}
		_ = r.in.Fill(r.block[:]) // This cannot fail, since Peek has returned the block.
		if tree.IsZero(r.block[:]) {
			continue
		}
		// A header after a single block of zeros is a sign of damage too.
		if !r.block.valid() || zeros > 0 && !r.IgnoreZeros {
			return input.ErrCutShort
		}
		return nil
	}
}

// readExtension reads the content of a pax header or of a GNU long name.
func (r *reader) readExtension(size int64) (string, error) {
	if size < 0 || size > maxExtension {
		return "", fmt.Errorf("a header is over the limit of %d MiB", maxExtension>>20)
	}
	data := make([]byte, size)
	if err := r.in.Fill(data); err != nil {
		return "", err
	}
	// An eighth of the size counts towards the image's limit on memory; see [input.Image.Charge].
	return string(data), cmp.Or(r.image.Charge(size/8), r.skipPadding(size))
}

// skipPadding skips the bytes that fill up the last block of a content with the given size.
// They may be missing at the very end of the archive, where umoci leaves them out.
func (r *reader) skipPadding(size int64) error {
	if next, err := r.in.Peek(1); len(next) == 0 {
		return err
	}
	return r.in.Skip(-size & (blockSize - 1))
}

// parseRecords reads lines of the form "LENGTH KEY=VALUE\n".
func (h *header) parseRecords(data string) error {
	if h.records == nil {
		h.records = map[string]string{}
	}
	for data != "" && data[0] != 0 {
		digits, _, _ := strings.Cut(data, " ")
		length, err := strconv.Atoi(digits)
		// The length counts the whole record: its own digits, the space, at least one more byte, and the
		// newline.
		if err != nil || length < len(digits)+3 || length > len(data) || data[length-1] != '\n' {
			return errors.New("it has a bad pax record")
		}
		key, value, _ := strings.Cut(data[len(digits)+1:length-1], "=")
		h.records[key] = value
		data = data[length:]
		// Sparse format 0.0 repeats these two keys, so h.records would keep only their last values.
		if key == keySparse+"offset" || key == keySparse+"numbytes" {
			n, err := strconv.ParseInt(value, 10, 64)
			if err != nil {
				return errSparse
			}
			h.sparse = append(h.sparse, n)
		}
	}
	return nil
}

// parseBlock fills h from r.block. The long names and the pax records override the block's fields.
func (r *reader) parseBlock(h *header, longName, longTarget string) error {
	b := &r.block
	h.name = longName
	if prefix := untilNUL(b.prefix()); longName == "" && len(prefix) > 0 {
		h.name = string(prefix) + "/" + string(untilNUL(b.name()))
	} else if longName == "" {
		h.name = string(untilNUL(b.name()))
	}
	h.target = cmp.Or(longTarget, string(untilNUL(b.target())))
	numbers := [...]struct {
		to    *int64
		field []byte
	}{
		{&h.mode, b.mode()}, {&h.uid, b.uid()}, {&h.gid, b.gid()}, {&h.time, b.time()},
		{&h.major, b.major()}, {&h.minor, b.minor()},
	}
	count := len(numbers)
	if h.typeFlag != tar.TypeChar && h.typeFlag != tar.TypeBlock {
		count -= 2 // Other members may have garbage in the two device fields.
	}
	for _, n := range numbers[:count] {
		var err error
		if *n.to, err = parseNumber(n.field); err != nil {
			return err
		}
	}
	if !b.hasOwnerNames() {
		h.user, h.group = "", ""
	} else if h.user != string(untilNUL(b.user())) || h.group != string(untilNUL(b.group())) {
		// Most members have the same names as the previous member, so the test saves two allocations.
		h.user, h.group = string(untilNUL(b.user())), string(untilNUL(b.group()))
	}
	if h.typeFlag >= tar.TypeLink && h.typeFlag <= tar.TypeFifo {
		h.size = 0 // These types have no content, but some programs store the size of the file on disk.
	}
	if len(r.global) > 0 && h.typeFlag != tar.TypeXGlobalHeader {
		own := h.records
		h.records = maps.Clone(r.global)
		maps.Copy(h.records, own)
		// Each member gets a copy of the global records, which counts towards the image's limit on memory.
		if err := r.image.Charge(int64(16 * len(r.global))); err != nil {
			return err
		}
	}
	if h.records == nil {
		return nil
	}
	return h.applyRecords()
}

// applyRecords overrides the fields of h with its pax records.
func (h *header) applyRecords() error {
	textFields := map[string]*string{"path": &h.name, "linkpath": &h.target, "uname": &h.user, "gname": &h.group}
	for key, to := range textFields {
		if value := h.records[key]; value != "" {
			*to = strings.Clone(value)
		}
	}
	h.name = cmp.Or(h.records[keySparse+"name"], h.name)
	numberFields := []struct {
		key string
		to  *int64
	}{
		{"uid", &h.uid}, {"gid", &h.gid}, {"size", &h.size}, {"mtime", &h.time},
		{"SCHILY.devmajor", &h.major}, {"SCHILY.devminor", &h.minor},
	}
	for _, n := range numberFields {
		value := h.records[n.key]
		// Symbolic links, devices, directories and FIFOs have no content, whatever their size record says. In
		// the pax format, a hard link may have content.
		if value == "" || n.key == "size" && h.typeFlag > tar.TypeLink && h.typeFlag <= tar.TypeFifo {
			continue
		}
		whole, fraction, hasFraction := strings.Cut(value, ".")
		var err error
		*n.to, err = strconv.ParseInt(whole, 10, 64)
		if err != nil || hasFraction && n.key != "mtime" || strings.Trim(fraction, "0123456789") != "" {
			return fmt.Errorf("its pax record %s is not a number", n.key)
		}
		if whole[0] == '-' && strings.Trim(fraction, "0") != "" {
			*n.to-- // Times are rounded down, not towards zero.
		}
	}
	return nil
}
