package volume

import (
	"context"
	"os"
	"slices"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
	"mogrify/lexer"
)

// Format describes the output format of a filesystem that has a [format.Planner].
func Format(fs *format.Filesystem) format.Format {
	return format.Format{
		Names:      []string{fs.Name},
		ReadsBack:  true,
		Filesystem: fs,
		Settings: func() setting.Table {
			v := New(fs)
			return v.settings()
		},
		New: func(r *format.Request) (*format.Writer, error) { return newWriter(r, fs) },
	}
}

// NameSpecs returns the settings for the label and the UUID of a filesystem.
func NameSpecs(label, uuid *string) []setting.Spec {
	return []setting.Spec{
		{Name: "label", Value: "TEXT", Short: true, Field: setting.Text(label), Help: "the label"},
		{
			Name: "uuid", Value: "UUID", Short: true, Field: setting.Text(uuid),
			Help: "the UUID (default: derived from the content)",
		},
	}
}

func (v *Volume) settings() setting.Table {
	size := setting.Spec{
		Name: "size", Value: "SIZE", Short: true,
		Field: setting.Func(func(g setting.Given) error { return v.SetSize(g.Values[0]) }),
		Help:  "the size, or min (default: the content's, with room to spare)",
	}
	specs := slices.Concat(NameSpecs(&v.Label, &v.UUID), []setting.Spec{size}, v.Planner.Specs())
	return setting.Table{Format: v.FS.Name, Specs: specs}
}

// ResolvePartition gives a partition's planner its settings: first those of the whole run,
// and then the attributes of the partition's line. The run's size, label and UUID apply only
// to a filesystem that is a file of its own, so they are checked and then discarded.
func (v *Volume) ResolvePartition(r *setting.Resolver, line *lexer.Action) error {
	if v.Planner == nil || len(v.Planner.Specs()) == 0 {
		return nil
	}
	standalone := Volume{FS: v.FS, Planner: v.Planner}
	if _, err := r.Resolve(standalone.settings()); err != nil {
		return err
	}
	if err := setting.ApplyAttributes(v.Planner.Specs(), line); err != nil {
		return line.Origin().Wrap(err)
	}
	return nil
}

// newWriter resolves and checks the settings of a filesystem that is a file of its own.
func newWriter(r *format.Request, fs *format.Filesystem) (*format.Writer, error) {
	v := New(fs)
	v.Verity = r.IsHashed
	if _, err := r.Settings.Resolve(v.settings()); err != nil {
		return nil, err
	}
	if err := v.Check(); err != nil {
		return nil, err
	}
	write := func(ctx context.Context, j *format.Job, out *outfile.File) error {
		v.Root, v.Time = j.Root, j.Root.Newest()
		if err := v.CheckLimits(); err != nil {
			return err
		}
		if v.UUID == "" && !fs.DerivesUUID {
			seed, err := NewSeed(ctx, v.Root)
			if err != nil {
				return err
			}
			v.DeriveUUID(seed, 0) // The number only matters among the partitions of a disk.
		}
		if err := v.Plan(ctx, j); err != nil {
			return err
		}
		return j.WriteSeekable(out, func(f *os.File) error { return v.Write(ctx, j, f) })
	}
	return &format.Writer{Readback: fs.Readback, File: write}, nil
}
