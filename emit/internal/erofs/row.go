package erofs

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/internal/volume"
	"mogrify/emit/outfile"
)

// Format returns the row of EROFS in the table of formats.
func Format() format.Format {
	return format.Format{
		Names: []string{"erofs"}, ReadsBack: true, Filesystem: filesystem(), New: newFileWriter,
		Settings: func() setting.Table { return new(settings).table() },
	}
}

func filesystem() *format.Filesystem {
	return &format.Filesystem{
		Name: "erofs", MaxLabel: MaxLabel, ReadOnly: true, Limits: &Limits, New: newPartitionWriter,
	}
}

// settings holds the values that flags and set lines give for an image, before they are checked.
type settings struct {
	format.Flags // BlockSize is the size of the largest pcluster.
	format.XZTuning
	kernel      Kernel
	label, uuid string
	fsBlockSize int64
}

func (s *settings) table() setting.Table {
	kernel := setting.Spec{
		Name: "kernel", Value: "VERSION", Short: true, Field: setting.Var(&s.kernel, ParseKernel),
		Help: "the oldest Linux that must read the image (default: 6.1, or the first with the codec)",
	}
	fsBlockSize := setting.Spec{
		Name: "fs-block-size", Value: "SIZE", Field: setting.Size(&s.fsBlockSize),
		Help: "set by scan: the block size of an input; outputs always get 4K",
	}
	specs := slices.Concat(
		s.Flags.Specs(parseCompression), s.XZTuning.Specs(),
		[]setting.Spec{kernel, fsBlockSize}, volume.NameSpecs(&s.label, &s.uuid),
	)
	return setting.Table{Format: "erofs", Specs: specs, Strict: true}
}

// parseCompression checks the name of a codec. It calls [Tune] only for its error.
func parseCompression(name string) (_ string, err error) {
	if name != "none" {
		_, err = Tune(codec.Settings{Name: name}, DefaultCluster)
	}
	return name, err
}

// A config is the checked settings of one image.
type config struct {
	settings
	origins setting.Origins
	options Options
}

func newConfig(r *format.Request) (_ *config, err error) {
	o := &config{settings: settings{Flags: r.Flags}}
	if o.origins, err = r.Settings.Resolve(o.table()); err != nil {
		return nil, err
	}
	// Record which flags this output uses, so that they get no warning about unused options.
	r.Used.Compression, r.Used.BlockSize = true, true
	r.Used.Level = r.Used.Level || r.Flags.Compression != "none"
	if o.fsBlockSize > blockSize {
		const text = "%s gets blocks of 4K, and not %dK; " +
			"a kernel with larger pages reads those from Linux 6.4, or from 6.8 if they are compressed"
		r.Warn(o.origins["fs-block-size"].Line.Errorf(text, r.Path, o.fsBlockSize>>10).Error())
	}
	o.Compression = cmp.Or(o.Compression, "lz4")
	kernel, err := o.chooseKernel(r)
	if err != nil {
		return nil, err
	}
	o.options = Options{Kernel: kernel, Cluster: min(cmp.Or(o.BlockSize, DefaultCluster), kernel.LargestCluster())}
	if o.Compression == "none" {
		return o, nil
	}
	if o.origins["block-size"].IsFlag && o.options.Cluster < o.BlockSize {
		r.Warn(fmt.Sprintf("%s: the clusters are 4K, since Linux %s cannot read larger clusters", r.Path, kernel))
	}
	s := o.Apply(codec.Settings{Name: o.Compression, Level: o.Level, Portable: r.Portable})
	s, err = Tune(s, o.options.Cluster)
	if err != nil {
		return nil, &format.UsageError{Err: err}
	}
	o.options.Codec, err = format.NewCodec(s)
	return o, err
}

// chooseKernel returns the version of Linux to write the image for.
func (o *config) chooseKernel(r *format.Request) (Kernel, error) {
	line := o.origins["kernel"].Line
	if o.flagsOutgrowKernel() {
		kernel, err := Kernel{}.For(o.Compression)
		const text = "%s needs Linux %s, and no longer %s, because of --comp or -b"
		r.Warn(line.Errorf(text, r.Path, kernel, o.kernel).Error())
		return kernel, err
	}
	kernel, err := o.kernel.For(o.Compression)
	switch {
	case err != nil && line.File != "":
		return kernel, fmt.Errorf("%s: %w; erofs.kernel is from %s, and -X kernel= overrides it", r.Path, err, line)
	case err != nil:
		return kernel, fmt.Errorf("%s: %w", r.Path, err)
	}
	return kernel, nil
}

// flagsOutgrowKernel reports whether a flag asks for a codec or a size of pcluster that the kernel named by
// a set line cannot read. The flag then overrides that set line.
func (o *config) flagsOutgrowKernel() bool {
	if o.origins["kernel"].IsFlag {
		return false
	}
	kernel, err := o.kernel.For(o.Compression)
	return o.origins["comp"].IsFlag && err != nil ||
		o.origins["block-size"].IsFlag && o.BlockSize > kernel.LargestCluster()
}

func newPartitionWriter(r *format.Request) (format.WriteVolume, error) {
	o, err := newConfig(r)
	if err != nil {
		return nil, err
	}
	return o.writeVolume, nil
}

func newFileWriter(r *format.Request) (*format.Writer, error) {
	o, err := newConfig(r)
	if err != nil {
		return nil, err
	}
	// Other tools and older releases write labels of one byte more than MaxLabel, and such an image must
	// stay editable.
	if origin := o.origins["label"]; len(o.label) == MaxLabel+1 && !origin.IsFlag {
		o.label = strings.ToValidUTF8(o.label[:MaxLabel], "")
		const text = "the label is cut to %q, " +
			"since Linux 6.12 and older cannot mount an image with a label over %d bytes"
		r.Warn(origin.Line.Errorf(text, o.label, MaxLabel).Error())
	}
	v := volume.Volume{FS: filesystem(), Volume: format.Volume{Label: o.label, UUID: o.uuid}}
	if err := v.Check(); err != nil {
		return nil, err
	}
	return &format.Writer{File: func(ctx context.Context, j *format.Job, out *outfile.File) error {
		v.Root = j.Root
		return j.WriteSeekable(out, func(f *os.File) error { return o.writeVolume(ctx, j, f, &v.Volume) })
	}}, nil
}

// writeVolume is a [format.WriteVolume]. If v has no UUID, the UUID is derived from the image.
func (o *config) writeVolume(ctx context.Context, j *format.Job, f *os.File, v *format.Volume) error {
	options := o.options
	options.Label = v.Label
	options.Jobs, options.Budget = j.Jobs, j.Budget
	options.WarnOfLoss, options.Progress = j.WarnOfLoss, j.Progress
	if id, ok := volume.ParseGUID(v.UUID); ok {
		options.UUID = (*[16]byte)(&id)
	}
	if c := options.Codec; c != nil {
		j.WarnOfFallback(c)
		if c.LacksMicroLZMA() {
			j.Warn("xz uses the portable codec, so images are about 9% larger; EROFS needs liblzma 5.4")
		}
		if cache := j.Cache(); cache != nil {
			options.Cache = cache.WrapParts
		}
	}
	size, duplicates, err := Write(ctx, io.NewOffsetWriter(f, v.Offset), v.Root, options)
	if err != nil {
		return err
	}
	j.Duplicates += duplicates
	if err := f.Truncate(v.Offset + size); err != nil {
		return err
	}
	return volume.FillHoles(ctx, f, v.Offset, size)
}
