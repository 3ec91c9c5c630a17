package outfile

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// copyToStream copies the temporary file of [File.Seekable], if there is one, to the stream. It then
// closes the stream, if this package opened it.
func (f *File) copyToStream() error {
	if temp := f.temp; temp != nil {
		start, err := f.prepareDevice()
		if err == nil {
			_, err = temp.Seek(start, io.SeekStart)
		}
		if err == nil {
			_, err = callOrCancel(f.ctx, func() (int64, error) { return io.Copy(f.stream, temp) })
		}
		if err != nil {
			return err
		}
	}
	if f.streamFile == nil {
		return nil
	}
	if isBlockDevice(f.streamFile) { // A block device may not report a failed write before it is synced.
		return errors.Join(f.streamFile.Sync(), f.streamFile.Close())
	}
	return f.streamFile.Close()
}

func isBlockDevice(f *os.File) bool {
	info, err := f.Stat()
	return err == nil && info.Mode().Type() == fs.ModeDevice
}

// prepareDevice returns the offset in the temporary file at which to start copying. If the stream is a
// block device, prepareDevice checks that the file fits, and seeks past the bytes of [File.SkipOnDevice].
func (f *File) prepareDevice() (int64, error) {
	device, ok := f.stream.(*os.File)
	if !ok || !isBlockDevice(device) {
		return 0, nil
	}
	info, err := f.temp.Stat()
	if err != nil {
		return 0, err
	}
	// If the device cannot tell its size, end is 0 and the check is skipped.
	start, _ := device.Seek(0, io.SeekCurrent)
	if end, _ := device.Seek(0, io.SeekEnd); end > 0 && end-start < info.Size() {
		return 0, fmt.Errorf("the image has %d bytes, and the device %d: %w", info.Size(), end-start, unix.ENOSPC)
	}
	_, err = device.Seek(start+f.skip, io.SeekStart)
	return f.skip, err
}
