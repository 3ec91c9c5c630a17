package directory

import (
	"context"
	"errors"

	"mogrify/emit/internal/format"
	"mogrify/transform/diff"
)

// Format returns the row for "dir" in the table of output formats. That format unpacks a tree
// into a directory.
func Format() format.Format {
	return format.Format{Names: []string{"dir"}, ReadsBack: true, New: prepare}
}

// prepare checks the request, and returns the writer of a directory.
func prepare(r *format.Request) (*format.Writer, error) {
	if r.Path == "-" {
		return nil, &format.UsageError{Err: errors.New("a directory cannot go to standard output")}
	}
	return &format.Writer{
		Dir: func(ctx context.Context, j *format.Job, dir string) error {
			return fill(ctx, dir, j.Root, j.WarnOfLoss)
		},
		Readback: format.Readback{Unpacked: true, Expects: comesFromHost},
	}, nil
}

// comesFromHost reports whether a difference that --verify finds is something that no line asked
// for, and that the host has chosen. The host chooses the owner and group of an implied directory, which is
// a parent that has no line of its own. The host may also add an xattr, such as a security label or an
// inherited ACL.
func comesFromHost(c *diff.Change, d diff.Detail) bool {
	isImpliedOwner := c.Old.Implied && (d.Name == "owner" || d.Name == "group")
	// The detail's old value, d.Old, is empty for an added xattr. It is also empty for an unexpected hard link,
	// which is an error. A difference in content has no old value either, but --verify rejects it before this call.
	isAddedXattr := d.Old == "" && d.Name != "hardlink"
	return isImpliedOwner || isAddedXattr
}
