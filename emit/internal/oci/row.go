package oci

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"mogrify/emit/internal/blocks"
	"mogrify/emit/internal/codec"
	"mogrify/emit/internal/format"
	"mogrify/emit/internal/host"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
	"mogrify/transform/diff"
	"mogrify/transform/tree"
)

// Layering holds the options of a run that concern the layers of a container image.
type Layering struct {
	Base *Base // may be nil
	// MaxLayers is the maximum number of layers. Unless it is 0, the files are spread over the layers by
	// their source packages, which Sources returns.
	MaxLayers int
	Sources   func(context.Context) (map[*tree.Inode]string, error)
}

// Format returns the row for container images in the table of formats.
func Format(layering Layering) format.Format {
	return format.Format{
		Names: []string{"oci"}, ReadsBack: true,
		Settings: func() setting.Table { return new(Settings).table() },
		New:      func(r *format.Request) (*format.Writer, error) { return prepare(r, layering) },
	}
}

// A preparedImage is a container image whose settings have been checked.
type preparedImage struct {
	Layering
	path    string
	options Options
	codec   *codec.Codec // compresses new layers; nil for no compression
}

func prepare(r *format.Request, layering Layering) (*format.Writer, error) {
	if layering.MaxLayers < 0 {
		return nil, &format.UsageError{Err: errors.New("the number of layers is negative")}
	}
	r.Used.Compression, r.Used.Layers = true, true
	c, err := layerCodec(r)
	if err != nil {
		return nil, err
	}
	settings, err := resolveSettings(r.Settings)
	if err != nil {
		return nil, err
	}
	for _, warning := range settings.Warnings(r.Settings.Lines) {
		r.Warn(warning)
	}
	o := &preparedImage{Layering: layering, path: r.Path, codec: c}
	o.options = Options{Settings: settings, Base: layering.Base, MaxLayers: layering.MaxLayers, Warn: r.Warn}
	if c != nil {
		o.options.Compression = c.Name
	}
	w := &format.Writer{Readback: format.Readback{Container: true, Expects: o.keepsBaseTime}}
	if strings.HasSuffix(r.Path, "/") {
		w.Dir = o.writeLayout
	} else {
		w.File = o.writeArchive
	}
	return w, o.options.Check()
}

// layerCodec returns the codec for new layers, or nil for none. With libdeflate, a gzip layer is a series
// of gzip members, and the default level is 3. That is quicker than the way a tar output is compressed.
// Container tools can read such layers, which are still smaller than the layers that those tools write.
func layerCodec(r *format.Request) (*codec.Codec, error) {
	name := cmp.Or(r.Flags.Compression, "gzip")
	switch name {
	case "none":
		return nil, nil
	case "gzip", "zstd":
	default:
		err := fmt.Errorf("the layers of a container image must use gzip, zstd or none, not %s", name)
		return nil, &format.UsageError{Err: err}
	}
	r.Used.Level = true
	s := codec.Settings{Name: name, Level: r.Flags.Level, Portable: r.Portable, Stream: true}
	// The codec is first made with plain settings, to find out whether libdeflate is in use. If it is not,
	// c.Portable is set.
	c, err := format.NewCodec(s)
	if err != nil || name != "gzip" || c.Portable {
		return c, err
	}
	s.Level = cmp.Or(s.Level, 3)
	s.Members = true
	return format.NewCodec(s)
}

// keepsBaseTime reports whether a difference that --verify finds is expected: the entry has kept
// its time from the base, while its time in the tree was clamped.
func (o *preparedImage) keepsBaseTime(c *diff.Change, d diff.Detail) bool {
	return d.Name == "timestamp" && o.Base != nil && o.Base.SameTime(c.Old.Inode, c.New.Inode)
}

func (o *preparedImage) writeArchive(ctx context.Context, j *format.Job, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	return o.write(ctx, j, NewArchive(f))
}

func (o *preparedImage) writeLayout(ctx context.Context, j *format.Job, dir string) error {
	if err := o.write(ctx, j, NewLayout(dir)); err != nil {
		return err
	}
	return ApplyUmask(dir, o.path)
}

// ApplyUmask gives the layout that is staged in dir the mode of a new directory. The argument path is
// the layout's final name.
func ApplyUmask(dir, path string) error {
	staged, _ := os.Stat(dir)
	target, _ := os.Stat(path) // A failed Stat gives nil, for which SameFile is false.
	if os.SameFile(staged, target) {
		// The layout was written straight into an existing directory. That directory keeps its mode,
		// since it may belong to another user.
		return nil
	}
	// A staged directory is private, but its blobs directory was created with the mode that the umask allows.
	blobs, err := os.Stat(filepath.Join(dir, blobsDir))
	if err != nil {
		return err
	}
	return host.At(dir, func(e host.Entry) error { return e.Chmod(uint32(blobs.Mode().Perm())) })
}

func (o *preparedImage) write(ctx context.Context, j *format.Job, dest Destination) (err error) {
	options := o.options
	options.WarnOfLoss, options.Progress = j.WarnOfLoss, j.Progress
	options.NewWriter = func(w io.Writer) (*blocks.Writer, error) { return j.NewStreamWriter(ctx, w, o.codec) }
	if o.MaxLayers > 0 && o.Sources != nil {
		options.Sources, err = o.Sources(ctx)
		if err != nil {
			return fmt.Errorf("--layers needs dpkg's database: %w", err)
		}
	}
	j.Size, err = Write(ctx, dest, j.Root, &options)
	return err
}
