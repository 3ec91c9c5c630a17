// Package qcow2 converts between raw disk images and QEMU's qcow2 format.
//
// The writer takes the finished disk of a run. It stores no cluster that is all zeros, and can
// compress the other clusters on all cores. Start reading at [Format], and then writer.go. The
// reader takes a qcow2 file and gives random access to the disk inside. Start reading at [Open].
package qcow2

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/deflate"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
)

const defaultZstdLevel = 3 // the same as QEMU's

// Format returns the description of the qcow2 output format.
func Format() format.Format {
	return format.Format{
		Names: []string{"qcow2"}, HoldsDisk: true, ReadsBack: true, New: prepare,
		Settings: func() setting.Table { return new(settings).table() },
	}
}

type settings struct {
	compression string
	level       int
}

func (s *settings) table() setting.Table {
	return setting.Table{Format: "qcow2", Specs: []setting.Spec{
		{
			Name: "comp", Value: "CODEC", Field: setting.Var(&s.compression, parseCompression),
			Help: "none (default), gzip or zstd",
		},
		{Name: "level", Value: "N", Field: setting.Int(&s.level, 1, 22), Help: "as --level"},
	}}
}

func parseCompression(name string) (string, error) {
	if name != "none" && name != "gzip" && name != "zstd" {
		return "", errors.New("a qcow2 takes none, gzip or zstd")
	}
	return name, nil
}

// prepare checks the settings of an output, and returns its writer.
func prepare(r *format.Request) (*format.Writer, error) {
	s := &settings{level: r.Flags.Level}
	if _, err := r.Settings.Resolve(s.table()); err != nil {
		return nil, err
	}
	// The raw disk is prepared first. It has set r.Used.Compression if --comp applies to one of its filesystems.
	name := r.Flags.Compression
	if s.compression == "" && !r.Used.Compression && (name == "gzip" || name == "zstd") {
		const text = "%s is not compressed, since --comp is for filesystems; give -X qcow2.comp=%s"
		r.Warn(fmt.Sprintf(text, r.Path, name))
		r.Used.Compression = true // This prevents a second warning, that --comp is unused.
	}
	compressors, err := s.compressors(r)
	if err != nil {
		return nil, err
	}
	fromImage := func(ctx context.Context, j *format.Job, image *format.Image, out *outfile.File) error {
		return j.WriteSeekable(out, func(f *os.File) error {
			w := newWriter(f, image, j.Progress)
			w.isZstd = s.compression == "zstd"
			if compressors == nil {
				return w.writePlain(ctx)
			}
			return w.writeCompressed(ctx, compressors(j))
		})
	}
	return &format.Writer{FromImage: fromImage}, nil
}

// compressors returns a function that gives a job its compressors, or nil if clusters are not
// compressed.
func (s *settings) compressors(r *format.Request) (func(*format.Job) blocks.Options, error) {
	switch s.compression {
	case "zstd":
		r.Used.Level = true
		level := cmp.Or(s.level, defaultZstdLevel)
		c, err := format.NewCodec(codec.Settings{Name: "zstd", Level: level, Block: clusterSize, Portable: r.Portable})
		return func(j *format.Job) blocks.Options { return j.Compressors(c) }, err
	case "gzip":
		r.Used.Level = true
		if err := codec.Check(codec.Settings{Name: "gzip", Level: s.level}); err != nil {
			return nil, &format.UsageError{Err: err}
		}
		return s.deflaters, nil
	}
	return nil, nil //nolint:nilnil // Nil means no compression.
}

// deflaters returns compressors from our own deflate package. The system's library cannot be used,
// because its matches reach back further than the 4K window with which QEMU inflates.
func (s *settings) deflaters(j *format.Job) blocks.Options {
	level, cache := cmp.Or(s.level, deflate.DefaultLevel), j.Cache()
	return blocks.Options{Jobs: j.Jobs, NewCompressor: func() (codec.Compressor, error) {
		if cache == nil {
			return deflate.New(level), nil
		}
		return cache.Wrap(deflate.New(level), deflate.Identity(level)), nil
	}}
}
