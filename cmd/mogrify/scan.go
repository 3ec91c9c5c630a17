package main

import (
	"io"
	"os"

	"github.com/spf13/pflag"

	"mogrify/emit/infile"
	"mogrify/emit/outfile"
	"mogrify/lexer"
	"mogrify/mogrify/scan"
)

func scanCommand() command {
	return command{
		name:    "scan",
		usage:   "[OPTION]... DIR|IMAGE|-",
		summary: "print a directory or an image as lines",
		about: `Prints a line for each entry, sorted by path, with numeric owners. For a disk,
it also prints the layout. The format of an image is detected from its content:
squashfs, EROFS, ext4, FAT, a partitioned disk, qcow2, AppImage, zip, deb, or a
plain or compressed tar or cpio.

The lines of files refer to the directory or the image, which must still exist
when the output is written. So an image that comes through a pipe needs --keep.`,
		examples: []example{
			{
				"Put files on top of an initramfs",
				"mogrify scan --overlay --all-root files | mogrify emit -o new.cpio.zst initrd.img -",
			},
			{"Read a tar from a pipe", "mmdebstrap stable - | mogrify scan --keep root.tar - > root.p5m"},
			{"List what is set-uid", "mogrify scan root.tar.zst | grep ' mode=4'"},
		},
		printsLines: always,
		setup: func(flags *pflag.FlagSet) runner {
			var o scan.Options
			flags.StringVar(&o.Prefix, "prefix", "", "put the tree under the folder `PATH`")
			flags.BoolVar(&o.AllRoot, "all-root", false, "make root the owner and group of everything")
			flags.BoolVar(&o.Stat, "stat", false, "record inode numbers, link counts and sizes on disk, for rules")
			flags.BoolVar(&o.OneFileSystem, "one-file-system", false, "list a mount point as an empty directory")
			flags.BoolVar(&o.Overlay, "overlay", false,
				"keep any directory or link that an earlier input has at the same path")
			flags.Var(sizeFlag{&o.Offset}, "offset", "the image starts `SIZE` bytes into the file")
			flags.BoolVar(&o.IgnoreZeros, "ignore-zeros", false, "continue after the end of a tar, to read joined tars")
			flags.BoolVar(&o.Container, "image", false,
				"print the files and settings of a container image, instead of its blobs")
			declarePlatformAndTag(flags, &o.Platform, &o.Tag)
			declareMounts(flags, &o.Mounts)
			flags.Var(positiveFlag{&o.Partition}, "partition", "read only partition `N` of a disk")
			keep := new(string)
			flags.Var(fileNameFlag{keep}, "keep", "copy the image to `FILE`, and point the lines there")
			return func(s *session, args []string) error { return runScan(s, args, *keep, o) }
		},
	}
}

func runScan(s *session, args []string, keep string, o scan.Options) (err error) {
	if len(args) == 0 && keep != "" {
		args = []string{"-"}
	}
	o.Warn = s.warn
	var img *infile.Image
	switch {
	case len(args) != 1:
		return usagef("scan takes one directory or image; to layer several, scan each and join the lines")
	case o.Partition != 0 && o.Mounts != nil:
		return usagef("give --partition or --mount, but not both")
	case args[0] == "":
		return lexer.ErrEmptyName
	case keep != "":
		img, err = scanAndKeep(s, args[0], keep, o)
	case args[0] == "-":
		return usagef("an image on standard input needs --keep FILE, since emit reads the contents from it later")
	default:
		img, err = scan.List(s.context(), args[0], o)
	}
	if err != nil {
		return err
	}
	if img.WrapsContainer {
		s.warn(args[0] + " is a container image; give --image to see its root, and not its blobs")
	}
	_, err = lexer.Write(s.out(), img.Lines())
	return err
}

// declarePlatformAndTag adds the flags that choose among the container images in a file.
func declarePlatformAndTag(flags *pflag.FlagSet, platform, tag *string) {
	flags.StringVar(platform, "platform", "", "read the input's container image for `OS/ARCH`")
	flags.StringVar(tag, "tag", "", "read the input's container image that is named `TAG`")
}

// scanAndKeep copies the image at source to keepPath, and scans the copy.
func scanAndKeep(s *session, source, keepPath string, o scan.Options) (img *infile.Image, err error) {
	if keepPath == "-" {
		return nil, usagef("--keep needs a file, since the lines go to standard output")
	}
	if err := checkNotStdout(keepPath); err != nil {
		return nil, err
	}
	in, name := s.stdin, "<stdin>"
	if source != "-" {
		if in, err = os.Open(source); err != nil {
			return nil, err
		}
		defer in.Close()
		if info, err := in.Stat(); err == nil && info.IsDir() {
			return nil, usagef("--keep is for an image, and %s is a directory", source)
		}
		name = source
	}
	o.Archive = keepPath
	o.Label = name
	err = s.copyChecked(in, keepPath, func(tempPath string) error {
		img, err = scan.List(s.context(), tempPath, o)
		return err
	})
	return img, err
}

// copyChecked copies source, which may be a pipe, to a temporary file, and calls check with the
// path of that file. If check succeeds, the file is renamed to destPath.
func (s *session) copyChecked(source io.Reader, destPath string, check func(tempPath string) error) error {
	ctx := s.catchSignals()
	out, err := outfile.Create(ctx, destPath, nil)
	if err != nil {
		return err
	}
	defer out.Discard()
	f, err := out.Seekable()
	if err != nil {
		return err
	}
	// A read from a pipe can block for ever. So the copy runs in a goroutine, which is abandoned after a signal.
	copied := make(chan error, 1)
	go func() {
		_, err := io.Copy(f, source)
		copied <- err
	}()
	select {
	case err = <-copied:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if err == nil {
		err = check(f.Name())
	}
	if err != nil {
		return out.Explain(err)
	}
	return out.Commit()
}
