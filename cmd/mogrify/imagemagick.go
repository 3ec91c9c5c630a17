package main

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
)

// meantForImageMagick reports whether the filter's arguments are plainly those
// of the other mogrify: one of its common options, or a picture as an input.
func meantForImageMagick(args []string) bool {
	const options = " -resize -format -quality -strip -rotate -crop -thumbnail -scale -sample -auto-orient -path -trim -flip -flop" +
		" -colorspace -density -geometry -gravity -background -extent -define -interlace -identify -verbose -monochrome -negate "
	pictures := []string{".png", ".jpg", ".jpeg", ".gif", ".webp", ".tif", ".tiff", ".bmp", ".heic", ".avif"}
	for i, arg := range args {
		if i > 0 && slices.Contains([]string{"-D", "-I", "-O", "-P", "-M"}, args[i-1]) {
			continue
		}
		if arg == "--" {
			break
		}
		if len(arg) > 1 && arg[0] == '-' {
			if strings.Contains(options, " "+arg+" ") && !strings.Contains(arg, " ") {
				return true
			}
		} else if slices.Contains(pictures, strings.ToLower(filepath.Ext(arg))) && !isText(arg) {
			return true
		}
	}
	return false
}

// isText reports whether the file is there, and starts as a manifest might.
func isText(name string) bool {
	f, err := os.Open(name)
	if err != nil {
		return false
	}
	defer f.Close()
	head := make([]byte, 512)
	n, _ := f.Read(head)
	return !slices.ContainsFunc(head[:n], func(c byte) bool { return c < '\t' })
}
