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

// filesystemHint ends the error message for a run that writes no image to hash.
const filesystemHint = "a filesystem, such as NAME.erofs, NAME.sqfs or NAME.ext4"

// Format returns the description of the .verity output: the hash device for the run's only
// filesystem image.
func Format() format.Format {
	return format.Format{
		Names: []string{"verity"}, Hashes: true,
		Describes: func(images format.Images) (*format.Output, error) {
			if images.Filesystems == nil && images.Disk != nil {
				return nil, errors.New("a disk keeps its hash trees in partitions; put verity=true on a partition line")
			}
			return format.OnlyOne(images.Filesystems, filesystemHint)
		},
		New: func(*format.Request) (*format.Writer, error) { return &format.Writer{FromImage: writeHashDevice}, nil },
	}
}

func writeHashDevice(ctx context.Context, j *format.Job, image *format.Image, out *outfile.File) error {
	return j.WriteSeekable(out, func(f *os.File) error { return hashImage(ctx, j, image, f) })
}

// RootHashFormat returns the description of the .roothash output, for a run with the given
// partition lines.
func RootHashFormat(partitions []lexer.Action) format.Format {
	isHashed := slices.ContainsFunc(partitions, func(a lexer.Action) bool { return a.Get("verity") == "true" })
	describes := func(images format.Images) (*format.Output, error) {
		candidates := images.Filesystems
		switch {
		case images.Disk != nil && isHashed:
			candidates = append([]*format.Output{images.Disk}, candidates...)
		case images.Disk != nil && candidates == nil:
			const text = "no partition of %s is hashed; put verity=true on a partition line"
			return nil, fmt.Errorf(text, images.Disk.Path)
		}
		return format.OnlyOne(candidates, filesystemHint+", or with a disk that has a verity=true partition")
	}
	return format.Format{
		Names:     []string{"roothash"},
		Describes: describes,
		New: func(*format.Request) (*format.Writer, error) {
			return &format.Writer{FromImage: writeRootHashes}, nil
		},
	}
}

// writeRootHashes writes each root hash on a line. The root hashes of a disk were computed when the
// disk was built. A filesystem is hashed here, unless the run's .verity output has hashed it.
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

// hashImage writes the hash device of a filesystem image, and sets image.RootHashes. It also fills
// the image's holes with zeros. A flasher would skip a hole and leave the device's old bytes there, and
// those bytes would not match the hashes.
func hashImage(ctx context.Context, j *format.Job, image *format.Image, hashes io.WriterAt) error {
	// The padding is the distance to the next multiple of BlockSize.
	if padding := -image.Size & (BlockSize - 1); padding != 0 {
		const text = "the image gets %d more bytes of zeros, since dm-verity covers only whole blocks of 4K"
		j.Warn(fmt.Sprintf(text, padding))
		image.Size += padding
		if err := image.File.Truncate(image.Size); err != nil {
			return err
		}
	}
	// A hole reads as zeros both before and after it is filled, so hashing and filling can run
	// concurrently.
	var root [32]byte
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() (err error) {
		root, err = write(ctx, hashes, newChunkReader(image.File, image.Size, image.Allocated, j.Jobs))
		return err
	})
	group.Go(func() error {
		err := sparse.FillHoles(ctx, image.File, image.Allocated, image.Size)
		// The message leaves out the file's path, which is a temporary name that the user does not know.
		if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
			return fmt.Errorf("cannot fill the holes of the image that is hashed: %w", pathErr.Err)
		}
		return err
	})
	if err := group.Wait(); err != nil {
		return err
	}
	image.RootHashes = [][]byte{root[:]}
	image.Allocated = []sparse.Range{{End: image.Size}}
	return nil
}

// discard is an [io.WriterAt] that drops what is written.
type discard struct{}

func (discard) WriteAt(p []byte, _ int64) (int, error) { return len(p), nil }
