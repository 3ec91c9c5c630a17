package verity

import (
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"

	"golang.org/x/sync/errgroup"

	"mogrify/emit/internal/format"
	"mogrify/emit/internal/sparse"
	"mogrify/emit/outfile"
	"mogrify/lexer"
)

const aFilesystem = "a filesystem, such as NAME.erofs, NAME.sqfs or NAME.ext4"

// Format returns the row of the hash device for the run's one filesystem image.
func Format() format.Format {
	return format.Format{
		Names: []string{"verity"}, Hashes: true,
		Describes: func(images format.Images) (*format.Output, error) {
			if images.Filesystems == nil && images.Disk != nil {
				return nil, errors.New("a disk keeps its hash trees in partitions; put verity=true on a partition line")
			}
			return format.OnlyOne(images.Filesystems, aFilesystem)
		},
		New: func(*format.Request) (*format.Writer, error) { return &format.Writer{FromImage: writeHashDevice}, nil },
	}
}

func writeHashDevice(ctx context.Context, j *format.Job, image *format.Image, out *outfile.File) error {
	return j.WriteSeekable(out, func(f *os.File) error { return hashImage(ctx, j, image, f) })
}

// RootHashFormat returns the row of the root hash, in a run with these partition lines.
func RootHashFormat(partitions []lexer.Action) format.Format {
	isHashed := slices.ContainsFunc(partitions, func(a lexer.Action) bool { return a.Get("verity") == "true" })
	describes := func(images format.Images) (*format.Output, error) {
		candidates := images.Filesystems
		switch {
		case images.Disk != nil && isHashed:
			candidates = append([]*format.Output{images.Disk}, candidates...)
		case images.Disk != nil && candidates == nil:
			return nil, fmt.Errorf("no partition of %s is hashed; put verity=true on a partition line", images.Disk.Path)
		}
		return format.OnlyOne(candidates, aFilesystem+", or with a disk that has a verity=true partition")
	}
	return format.Format{
		Names:     []string{"roothash"},
		Describes: describes,
		New: func(*format.Request) (*format.Writer, error) {
			return &format.Writer{FromImage: writeRootHashes}, nil
		},
	}
}

// writeRootHashes writes a line for each hash. A disk has its hashes already, and
// so has a filesystem if the run has a .verity.
func writeRootHashes(ctx context.Context, j *format.Job, image *format.Image, out *outfile.File) error {
	if image.RootHashes == nil && image.IsDisk {
		return errors.New("the disk has no partition that is hashed")
	}
	if image.RootHashes == nil {
		if err := hashImage(ctx, j, image, discard{}); err != nil {
			return err
		}
	}
	for _, hash := range image.RootHashes {
		n, err := fmt.Fprintf(out, "%x\n", hash)
		if err != nil {
			return err
		}
		j.Size += int64(n)
	}
	return nil
}

// hashImage gives a filesystem its root hash. Every byte of it matters from then
// on, so its holes are filled.
func hashImage(ctx context.Context, j *format.Job, image *format.Image, hashes io.WriterAt) error {
	if padding := -image.Size & (BlockSize - 1); padding != 0 {
		const text = "the image gets %d more bytes of zeros, since dm-verity covers only whole blocks of 4K"
		j.Warn(fmt.Sprintf(text, padding))
		image.Size += padding
		if err := image.File.Truncate(image.Size); err != nil {
			return err
		}
	}
	// A hole reads as zeros before it is filled and after, so the two can go side by side.
	var root [32]byte
	both, ctx := errgroup.WithContext(ctx)
	both.Go(func() (err error) {
		root, err = write(ctx, hashes, newChunkReader(image.File, image.Size, image.Allocated, j.Jobs))
		return err
	})
	both.Go(func() error {
		err := sparse.Fill(ctx, image.File, image.Allocated, image.Size)
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok { // The file has only a temporary name.
			return fmt.Errorf("cannot fill the holes of the image that is hashed: %w", pathErr.Err)
		}
		return err
	})
	if err := both.Wait(); err != nil {
		return err
	}
	image.RootHashes = [][32]byte{root}
	image.Allocated = []sparse.Range{{End: image.Size}}
	return nil
}

type discard struct{}

func (discard) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }
