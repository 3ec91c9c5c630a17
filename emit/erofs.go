package emit

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/disk"
	"mogrify/emit/internal/erofs"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// An erofsRequest is what the flags say, or else the stream's set lines.
type erofsRequest struct {
	compression, label, uuid string
	cluster                  int
	kernel                   erofs.Kernel
}

// inherit takes a set line, whose value is checked even where a flag overrides it.
func (e *erofsRequest) inherit(name, value string) (err error) {
	switch name {
	case "erofs.comp":
		e.compression = value
		if value != "none" {
			_, err = erofs.Tune(codec.Settings{Name: value}, erofs.DefaultCluster)
		}
	case "erofs.block-size":
		var size int64
		size, err = tree.ParseSize(value)
		e.cluster = int(min(size, math.MaxInt32))
		err = cmp.Or(err, checkBlockSize(e.cluster))
	case "erofs.kernel":
		e.kernel, err = erofs.ParseKernel(value)
	case "erofs.label":
		e.label = value
	case "erofs.uuid":
		e.uuid = value
	default:
		err = errors.New("unknown setting" + lexer.Suggest(name, []string{"erofs.comp", "erofs.block-size", "erofs.kernel", "erofs.label", "erofs.uuid"}))
	}
	return err
}

func (r *request) erofsRequest() (e erofsRequest, err error) {
	for _, line := range r.Settings {
		if name := line.Get("name"); strings.HasPrefix(name, "erofs.") {
			if err := e.inherit(name, line.Get("value")); err != nil {
				return e, line.Origin().Errorf("%s: %w", name, err)
			}
		}
	}
	e.compression = cmp.Or(r.given.Compression, e.compression, "lz4")
	// A flag that asks for more than the line's kernel reads overrides that too.
	if k, err := e.kernel.For(e.compression); err != nil && r.given.Compression != "" || r.given.BlockSize > k.LargestCluster() {
		e.kernel = erofs.Kernel{}
	}
	e.cluster = cmp.Or(r.given.BlockSize, e.cluster, erofs.DefaultCluster)
	e.kernel = cmp.Or(r.tuning.kernel, e.kernel)
	e.label, e.uuid = cmp.Or(r.tuning.label, e.label), cmp.Or(r.tuning.uuid, e.uuid)
	return e, nil
}

func (r *request) erofsOptions() (o erofs.Options, err error) {
	e, err := r.erofsRequest()
	if err != nil {
		return o, err
	}
	o = erofs.Options{Label: e.label, Jobs: r.Jobs, Lose: r.lose}
	if o.Kernel, err = e.kernel.For(e.compression); err != nil {
		return o, fmt.Errorf("%s: %w", r.path, err)
	}
	o.Cluster = min(e.cluster, o.Kernel.LargestCluster())
	if e.compression == "none" {
		return o, nil
	}
	s := codec.Settings{Name: e.compression, Level: r.Level, Portable: r.Portable, Extreme: r.tuning.codec.Extreme, Model: r.tuning.codec.Model}
	if s, err = erofs.Tune(s, o.Cluster); err != nil {
		return o, &UsageError{err}
	}
	o.Codec, err = newCodec(s)
	return o, err
}

// erofsFile returns the options for an image that is not a partition.
func (r *request) erofsFile() (erofs.Options, error) {
	o, err := r.erofsOptions()
	e, _ := r.erofsRequest() // whose error that has returned
	id, isUUID := disk.ParseUUID(e.uuid)
	switch {
	case err != nil:
	case len(o.Label) > erofs.MaxLabel:
		err = fmt.Errorf("the label %q is longer than the %d bytes of erofs", o.Label, erofs.MaxLabel)
	case isUUID:
		o.UUID = &id
	case e.uuid != "":
		err = fmt.Errorf("%q is not a UUID", e.uuid)
	}
	return o, err
}

func checkEROFS(r *request, _ string) error {
	_, err := r.erofsFile()
	return err
}

func writeEROFS(ctx context.Context, r *request, out *outfile.File) error {
	o, err := r.erofsFile()
	if err != nil {
		return err
	}
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	if err := r.appendEROFS(ctx, f, 0, r.root, o); err != nil {
		return err
	}
	return r.measure(f)
}

// appendEROFS writes an image at offset, which is the end of f.
func (r *request) appendEROFS(ctx context.Context, f *os.File, offset int64, root *tree.Node, o erofs.Options) error {
	o.Progress = r.progress()
	if o.Cluster < r.given.BlockSize && o.Codec != nil {
		r.Warn(fmt.Sprintf("%s: the clusters are of 4K, since Linux %s reads no larger ones", r.path, o.Kernel))
	}
	if c := o.Codec; c != nil {
		if c.Fallback != "" {
			r.Warn(c.Fallback)
		} else if c.LacksMicroLZMA() {
			r.Warn("xz uses the portable codec, so images are about 9% larger; EROFS needs liblzma 5.4")
		}
		if r.CacheDir != "" {
			o.Cache = r.openCache().WrapParts
		}
	}
	size, duplicates, err := erofs.Write(ctx, io.NewOffsetWriter(f, offset), root, o)
	if err != nil {
		return err
	}
	r.summary.Duplicates += duplicates
	return f.Truncate(offset + size)
}
