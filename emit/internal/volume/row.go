package volume

import (
	"context"
	"os"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/setting"
	"mogrify/emit/outfile"
)

// Format returns the row of a filesystem that needs no settings but a size, a label and a UUID.
func Format(fs *format.Filesystem) format.Format {
	return format.Format{
		Names:      []string{fs.Name},
		Filesystem: fs,
		Settings:   func() setting.Table { return (&Volume{FS: fs}).settings() },
		New:        func(r *format.Request) (*format.Writer, error) { return prepare(r, fs) },
	}
}

// NameSpecs returns the settings for the label and the UUID of a filesystem.
func NameSpecs(label, uuid *string) []setting.Spec {
	return []setting.Spec{
		{Name: "label", Value: "TEXT", Short: true, Field: setting.Text(label), Help: "the label"},
		{Name: "uuid", Value: "UUID", Short: true, Field: setting.Text(uuid), Help: "the UUID (default: derived from the content)"},
	}
}

func (v *Volume) settings() setting.Table {
	size := setting.Spec{
		Name: "size", Value: "SIZE", Short: true, Field: setting.Size(&v.Size), Help: "the size (default: the content's, with room to spare)",
	}
	return setting.Table{Format: v.FS.Name, Specs: append(NameSpecs(&v.Label, &v.UUID), size)}
}

func prepare(r *format.Request, fs *format.Filesystem) (*format.Writer, error) {
	v := &Volume{FS: fs, Mount: "/"}
	if _, err := r.Settings.Resolve(v.settings()); err != nil {
		return nil, err
	}
	if err := v.Check(); err != nil {
		return nil, err
	}
	write, err := fs.New(r)
	if err != nil {
		return nil, err
	}
	return &format.Writer{File: func(ctx context.Context, j *format.Job, out *outfile.File) error {
		v.Root, v.Time = j.Root, j.Root.Newest()
		if err := v.CheckLimits(); err != nil {
			return err
		}
		if v.UUID == "" && !fs.DerivesUUID {
			ids, err := NewSeed(ctx, v.Root)
			if err != nil {
				return err
			}
			v.Identify(ids, 0)
		}
		v.Measure()
		return j.WriteSeekable(out, func(f *os.File) error { return v.Append(ctx, j, f, write) })
	}}, nil
}
