package mksquashfs

import (
	"cmp"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit"
	"mogrify/transform/tree"
)

// tunings are the options that become words of emit's -X.
var tunings = map[string]string{
	"-noI": "plain-inodes", "-noId": "plain-ids", "-noD": "plain-data", "-noF": "plain-fragments", "-noX": "plain-xattrs",
	"-no-compression": "plain-inodes plain-data plain-fragments plain-xattrs",
	"-no-fragments":   "no-fragments", "-no-sparse": "no-sparse", "-no-duplicates": "no-duplicates", "-nopad": "no-pad",
	"-offset": "offset", "-Xbcj": "bcj", "-Xdict-size": "dict-size", "-Xhc": "hc", "-Xacceleration": "acceleration", "-Xalgorithm": "algorithm",
	"-Xe": "extreme", "-Xlc": "lc", "-Xlp": "lp", "-Xpb": "pb",
}

// A compressor is one that mksquashfs has, with the options that it takes.
type compressor struct {
	leastLevel, mostLevel int
	options               []string
}

const (
	level          = "-Xcompression-level"
	compressorList = "there are gzip, zstd, xz, lz4 and lzo"
)

var compressors = map[string]compressor{
	"gzip": {1, 9, []string{level, "-Xwindow-size", "-Xstrategy"}},
	"zstd": {-131072, 22, []string{level}},
	"xz":   {0, 0, []string{"-Xbcj", "-Xdict-size", "-Xpreset", "-Xe", "-Xlc", "-Xlp", "-Xpb"}},
	"lz4":  {1, 12, []string{level, "-Xhc", "-Xacceleration"}},
	"lzo":  {1, 9, []string{level, "-Xalgorithm"}},
}

// chooseFormat sets c.Options, all but the time.
func (c *Call) chooseFormat() error {
	o := &c.Options
	if err := c.chooseCompressor(); err != nil {
		return err
	}
	jobs, err := c.number("-processors", 1, math.MaxInt32)
	if err != nil {
		return err
	}
	o.Jobs = min(jobs, 1024)
	if c.has("-b") {
		size, err := tree.ParseSize(c.value("-b"))
		if err != nil {
			return fmt.Errorf("-b: %w", err)
		}
		o.BlockSize = int(min(max(size, 1), 1<<30))
	}
	for _, arg := range c.all {
		if words := tunings[arg.Names[0]]; words != "" && arg.Value != "" {
			o.Tuning = append(o.Tuning, words+"="+arg.value)
		} else {
			o.Tuning = append(o.Tuning, strings.Fields(words)...)
		}
	}
	if name, _ := c.last("-tailends", "-no-tailends"); name == "-tailends" || name == "" && c.has("-tar") {
		o.Tuning = append(o.Tuning, "tailends")
	}
	if name, _ := c.last("-exports", "-no-exports"); name == "-no-exports" || name == "" && c.has("-tar") {
		o.Tuning = append(o.Tuning, "no-exports")
	}
	if c.has("-tar") {
		o.Tuning = append(o.Tuning, "archive-order")
	}
	return emit.Check(c.Output, *o)
}

func (c *Call) blockSize() int { return cmp.Or(c.Options.BlockSize, emit.DefaultBlockSize) }

func (c *Call) chooseCompressor() (err error) {
	name := cmp.Or(c.value("-comp"), "gzip")
	comp, ok := compressors[name]
	if !ok {
		return c.given["-comp"].errorf(compressorList)
	}
	for _, arg := range c.all {
		option := arg.Names[0]
		switch {
		case option == "-comp" && arg.value != name:
			return arg.errorf("there is also -comp %s", name)
		case strings.HasPrefix(option, "-X") && !slices.Contains(comp.options, option):
			if !c.has("-comp") {
				return fmt.Errorf("%s is not an option of %s; is -comp missing?", option, name)
			}
			return fmt.Errorf("%s is not an option of %s, which has %s", option, name, strings.Join(comp.options, ", "))
		case option == "-Xwindow-size" && arg.value != "15", option == "-Xstrategy" && arg.value != "default":
			return arg.errorf("not supported: gzip has a window of 15 and the default strategy")
		case option == level && name == "lz4" && !c.has("-Xhc"):
			return arg.errorf("lz4 has levels only with -Xhc")
		case option == level && arg.value == "0":
			return arg.errorf("there is no level 0")
		}
	}
	c.Options.Compression = name
	if c.has("-Xpreset") {
		preset, err := c.number("-Xpreset", 0, 9)
		c.Options.Level = max(preset, 1) // since 0 means the default
		if preset == 0 {
			c.Options.Tuning = append(c.Options.Tuning, "fastest")
		}
		return err
	}
	c.Options.Level, err = c.number(level, comp.leastLevel, comp.mostLevel)
	return err
}

// EmitArgs returns the arguments with which mogrify emit writes the same image
// from the lines of [Call.Stream].
func (c *Call) EmitArgs() []string {
	o := &c.Options
	args := []string{"--host-names", "--allow-exec", "--comp", o.Compression}
	for i, n := range []int{o.Level, o.BlockSize, o.Jobs} {
		if n != 0 {
			args = append(args, []string{"--level", "--block-size", "--jobs"}[i]+"="+strconv.Itoa(n))
		}
	}
	for _, word := range o.Tuning {
		args = append(args, "-X", word)
	}
	return append(args, "-t", "squashfs", "-o", c.Output.Path)
}
