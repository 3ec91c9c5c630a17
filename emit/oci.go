package emit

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
	"mogrify/emit/internal/directory"
	"mogrify/emit/internal/host"
	"mogrify/emit/internal/oci"
	"mogrify/emit/outfile"
)

func (r *request) isContainer() bool { return r.format.names[0] == "oci" }

// isLayout reports whether the output is a container image as a directory.
func (r *request) isLayout() bool { return r.isContainer() && strings.HasSuffix(r.path, "/") }

// containerOptions returns those that need no tree, and the codec of new layers or nil.
func (r *request) containerOptions() (*oci.Options, *codec.Codec, error) {
	if r.compression != "" && r.compression != "gzip" && r.compression != "zstd" {
		return nil, nil, &UsageError{fmt.Errorf("the layers of a container image take gzip, zstd or none, not %s", r.compression)}
	}
	if r.Layers < 0 {
		return nil, nil, &UsageError{errors.New("the number of layers is negative")}
	}
	c, err := r.layerCodec()
	if err != nil {
		return nil, nil, err
	}
	settings, err := oci.ParseSettings(r.Settings)
	if err != nil {
		return nil, nil, err
	}
	o := &oci.Options{Settings: settings, Base: r.Base, MaxLayers: r.Layers, Compression: r.compression, Lose: r.lose, Progress: r.progress()}
	return o, c, o.Check()
}

// layerCodec is that of a tar, but quicker with libdeflate. Container tools read
// gzip of several members, and at level 3 a layer is still smaller than theirs.
func (r *request) layerCodec() (*codec.Codec, error) {
	c, err := r.streamCodec()
	if err != nil || r.compression != "gzip" || c.Portable {
		return c, err
	}
	s := c.Settings
	s.Level, s.Members = cmp.Or(r.Level, 3), true
	return newCodec(s)
}

func checkContainer(r *request, path string) error {
	_, _, err := r.containerOptions()
	if err == nil && r.isLayout() {
		return directory.Check(path, r.Replace)
	}
	return err
}

func writeContainer(ctx context.Context, r *request, out *outfile.File) error {
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	return r.storeContainer(ctx, oci.NewArchive(f))
}

func (r *request) fillLayout(ctx context.Context, dir string) error {
	defer r.closeCache()
	if err := r.storeContainer(ctx, oci.NewLayout(dir)); err != nil {
		return err
	}
	staged, _ := os.Stat(dir)
	target, _ := os.Stat(r.path)
	if os.SameFile(staged, target) { // it is filled in place, and may be another's
		return nil
	}
	// A staged directory is private, and the one in it shows what the umask allows.
	blobs, err := os.Stat(filepath.Join(dir, "blobs"))
	if err != nil {
		return err
	}
	return host.At(dir, func(e host.Entry) error { return e.Chmod(uint32(blobs.Mode().Perm())) })
}

func (r *request) storeContainer(ctx context.Context, store oci.Store) error {
	o, c, err := r.containerOptions()
	if err != nil {
		return err
	}
	o.Warn = r.Warn
	for _, warning := range o.Settings.Warnings(r.Settings) {
		r.Warn(warning)
	}
	if r.Layers > 0 && r.Sources != nil {
		o.Sources, err = r.Sources(ctx)
		if err != nil {
			return fmt.Errorf("--layers goes by dpkg's database: %w", err)
		}
	}
	o.NewWriter = func(w io.Writer) (*blocks.Writer, error) { return blocks.NewPlainWriter(w), nil }
	if c != nil {
		compressors := r.compressors(c)
		o.NewWriter = func(w io.Writer) (*blocks.Writer, error) { return blocks.NewWriter(ctx, w, c, compressors) }
	}
	r.summary.Size, err = oci.Write(ctx, store, r.root, o)
	return err
}
