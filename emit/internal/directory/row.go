package directory

import (
	"context"
	"errors"

	"mogrify/emit/internal/format"
	"mogrify/transform/diff"
)

// Format returns the row of a tree that is unpacked into a directory.
func Format() format.Format {
	return format.Format{Names: []string{"dir"}, ReadsBack: true, New: prepare}
}

func prepare(r *format.Request) (*format.Writer, error) {
	if r.Path == "-" {
		return nil, &format.UsageError{Err: errors.New("a directory cannot go to standard output")}
	}
	return &format.Writer{
		Dir:      func(ctx context.Context, j *format.Job, dir string) error { return Fill(ctx, dir, j.Root, j.Lose) },
		Readback: format.Readback{Unpacked: true, Expects: comesFromHost},
	}, nil
}

// comesFromHost reports whether the host has chosen what no line asked for: the
// owner of an implied parent, or an xattr such as a label or a default ACL.
func comesFromHost(c *diff.Change, d diff.Detail) bool {
	return c.Old.Implied && (d.Name == "owner" || d.Name == "group") || d.Old == "" && d.Name != "hardlink"
}
