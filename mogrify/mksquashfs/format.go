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
	if err := c.chooseMemory(); err != nil {
		return err
	}
	if c.has("-b") {
		size, err := tree.ParseSize(c.value("-b"))
		if err != nil {
			return fmt.Errorf("-b: %w", err)
		}
		o.BlockSize = int(min(max(size, 1), 1<<30))
	}
	if err := c.chooseTuning(); err != nil {
		return err
	}
	return emit.Check(c.Output, *o)
}

// chooseTuning sets the options that emit takes with -X, all but the time.
func (c *Call) chooseTuning() (err error) {
	t := &c.Options.Squashfs
	allPlain, isTar := c.has("-no-compression"), c.has("-tar")
	t.PlainInodes = allPlain || c.has("-noI")
	t.PlainData = allPlain || c.has("-noD")
	t.PlainFragments = allPlain || c.has("-noF")
	t.PlainXattrs = allPlain || c.has("-noX")
	t.PlainIDs = c.has("-noId")
	t.NoFragments, t.NoDuplicates = c.has("-no-fragments"), c.has("-no-duplicates")
	t.NoSparse, t.NoPad = c.has("-no-sparse"), c.has("-nopad")
	tails, _ := c.last("-tailends", "-no-tailends")
	t.TailEnds = tails == "-tailends" || tails == "" && isTar
	exports, _ := c.last("-exports", "-no-exports")
	t.NoExports = exports == "-no-exports" || exports == "" && isTar
	t.ArchiveOrder = isTar
	xattrs, _ := c.last("-xattrs", "-no-xattrs")
	t.NoXattrs = xattrs == "-no-xattrs"
	t.HC, t.Extreme = c.has("-Xhc"), c.has("-Xe")
	for _, arg := range c.all {
		switch arg.Names[0] {
		case "-offset":
			t.Offset, err = tree.ParseSize(arg.value)
		case "-Xbcj":
			t.BCJ = strings.TrimPrefix(t.BCJ+","+arg.value, ",")
		case "-Xdict-size":
			err = t.DictSize.Set(arg.value)
		case "-Xalgorithm":
			t.Algorithm = arg.value
		case "-Xlc":
			err = t.LC.Set(arg.value)
		case "-Xlp":
			err = t.LP.Set(arg.value)
		case "-Xpb":
			err = t.PB.Set(arg.value)
		}
		if err != nil {
			return arg.errorf("%v", err)
		}
	}
	t.Acceleration, err = c.number("-Xacceleration", 0, 1<<17-1)
	return err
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
		c.Options.Squashfs.Fastest = preset == 0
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
	args = append(args, c.memoryArgs()...)
	for _, word := range append(o.Squashfs.Words(), o.Tuning...) {
		args = append(args, "-X", word)
	}
	return append(args, "-t", "squashfs", "-o", c.Output.Path)
}
