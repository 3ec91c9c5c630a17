package mksquashfs

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"os"
)

// Fix implements the option -fix. mksquashfs -stream starts an image with a placeholder, and
// writes the real superblock last. Fix moves the superblock to the start. It does not change
// an image that starts with a superblock already, as every image of mogrify does.
func Fix(path string) error {
	const (
		superblockSize = 96
		magic          = "hsqs"
		streamedMagic  = "HSQS" // starts the placeholder
	)
	f, err := os.Open(path)
	if err != nil {
		return err
	}
	defer f.Close()
	head, super := make([]byte, superblockSize), make([]byte, superblockSize)
	if _, err := f.ReadAt(head, 0); err == nil && bytes.HasPrefix(head, []byte(magic)) {
		return nil
	}
	end, err := f.Seek(-superblockSize, io.SeekEnd)
	if err == nil {
		_, err = f.ReadAt(super, end)
	}
	if err != nil || !bytes.HasPrefix(head, []byte(streamedMagic)) || !bytes.HasPrefix(super, []byte(magic)) {
		return fmt.Errorf("%s is neither a squashfs nor the complete output of mksquashfs -stream", path)
	}
	out, err := os.OpenFile(path, os.O_WRONLY, 0)
	if err != nil {
		return err
	}
	if _, err = out.WriteAt(super, 0); err == nil {
		err = out.Truncate(end)
	}
	return errors.Join(err, out.Close())
}
