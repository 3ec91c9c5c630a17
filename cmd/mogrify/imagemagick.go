package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// meantForImageMagick reports whether the filter's arguments are clearly meant for ImageMagick's
// program of the same name. That is so if the arguments include a common option of ImageMagick,
// or the name of a picture file. A text file is not a picture, whatever its extension.
func meantForImageMagick(args []string) bool {
	// Each option has a space on both sides, so that it can be found without splitting the list.
	const options = " -resize -format -quality -strip -rotate -crop -thumbnail -scale -sample -auto-orient" +
		" -path -trim -flip -flop -colorspace -density -geometry -gravity -background -extent -define" +
		" -interlace -identify -verbose -monochrome -negate "
	pictureExts := []string{".png", ".jpg", ".jpeg", ".gif", ".webp", ".tif", ".tiff", ".bmp", ".heic", ".avif"}
	flagsWithValue := []string{"-D", "-I", "-O", "-P", "-M"} // The values of these filter flags are skipped.
	for i, arg := range args {
		if i > 0 && slices.Contains(flagsWithValue, args[i-1]) {
			continue
		}
		if arg == "--" {
			break
		}
		if len(arg) > 1 && arg[0] == '-' {
			// An argument with a space in it is no option, but could match two neighbours in the list.
			if strings.Contains(options, " "+arg+" ") && !strings.Contains(arg, " ") {
				return true
			}
		} else if slices.Contains(pictureExts, strings.ToLower(filepath.Ext(arg))) && !isText(arg) {
			return true
		}
	}
	return false
}

// isText reports whether a file can be opened, and starts with text.
func isText(name string) bool {
	// A named pipe counts as text, because what is read from it here would be lost to the filter.
	if info, err := os.Stat(name); err == nil && info.Mode().Type() == os.ModeNamedPipe {
		return true
	}
	f, err := os.Open(name)
	if err != nil {
		return false
	}
	defer f.Close()
	head := make([]byte, 512)
	n, _ := f.Read(head) // A file that cannot be read counts as empty, and so as text.
	// Text has none of the control characters that come before the tab.
	return !slices.ContainsFunc(head[:n], func(c byte) bool { return c < '\t' })
}
