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

// A compressor describes one of the compressors of mksquashfs: its levels and its -X options.
// For xz, minLevel and maxLevel are 0, since xz takes -Xpreset in place of a level.
type compressor struct {
	minLevel, maxLevel int
	options            []string
}

const (
	levelOption    = "-Xcompression-level"
	compressorList = "there are gzip, zstd, xz, lz4 and lzo"
)

var compressors = map[string]compressor{
	"gzip": {1, 9, []string{levelOption, "-Xwindow-size", "-Xstrategy"}},
	"zstd": {-131072, 22, []string{levelOption}},
	"xz":   {0, 0, []string{"-Xbcj", "-Xdict-size", "-Xpreset", "-Xe", "-Xlc", "-Xlp", "-Xpb"}},
	"lz4":  {1, 12, []string{levelOption, "-Xhc", "-Xacceleration"}},
	"lzo":  {1, 9, []string{levelOption, "-Xalgorithm"}},
}

// chooseEmitOptions sets c.Options, except for the image's time.
func (c *Call) chooseEmitOptions() error {
	o := &c.Options
	if err := c.chooseCompressor(); err != nil {
		return err
	}
	jobs, err := c.number("-processors", 1, math.MaxInt32)
	if err != nil {
		return err
	}
	o.Jobs = min(jobs, 1024) // Package emit refuses more.
	if err := c.chooseMemory(); err != nil {
		return err
	}
	if c.has("-b") {
		size, err := tree.ParseSize(c.value("-b"))
		if err != nil {
			return fmt.Errorf("-b: %w", err)
		}
		// A size of 0 would mean the default, and a huge size may not fit in an int. Both become sizes that
		// emit.Check refuses.
		o.BlockSize = int(min(max(size, 1), 1<<30))
	}
	if err := c.chooseTuning(); err != nil {
		return err
	}
	return emit.Check(c.Output, *o)
}

// chooseTuning sets the options that emit takes with -X, except for the image's time.
func (c *Call) chooseTuning() (err error) {
	tuning := &c.Options.Squashfs
	allPlain := c.has("-no-compression")
	isTar := c.has("-tar")
	tuning.PlainInodes = allPlain || c.has("-noI")
	tuning.PlainData = allPlain || c.has("-noD")
	tuning.PlainFragments = allPlain || c.has("-noF")
	tuning.PlainXattrs = allPlain || c.has("-noX")
	tuning.PlainIDs = c.has("-noId")
	tuning.NoFragments = c.has("-no-fragments")
	tuning.NoDuplicates = c.has("-no-duplicates")
	tuning.NoSparse = c.has("-no-sparse")
	tuning.NoPad = c.has("-nopad")
	tails, _ := c.last("-tailends", "-no-tailends")
	tuning.TailEnds = tails == "-tailends" || tails == "" && isTar
	exports, _ := c.last("-exports", "-no-exports")
	tuning.NoExports = exports == "-no-exports" || exports == "" && isTar
	tuning.ArchiveOrder = isTar
	xattrs, _ := c.last("-xattrs", "-no-xattrs")
	tuning.NoXattrs = xattrs == "-no-xattrs"
	tuning.HC = c.has("-Xhc")
	tuning.Extreme = c.has("-Xe")
	for _, arg := range c.all {
		switch arg.name() {
		case "-offset":
			tuning.Offset, err = tree.ParseSize(arg.value)
		case "-Xbcj":
			tuning.BCJ = strings.TrimPrefix(tuning.BCJ+","+arg.value, ",")
		case "-Xdict-size":
			err = tuning.DictSize.Set(arg.value)
		case "-Xalgorithm":
			tuning.Algorithm = arg.value
		case "-Xlc":
			err = tuning.LC.Set(arg.value)
		case "-Xlp":
			err = tuning.LP.Set(arg.value)
		case "-Xpb":
			err = tuning.PB.Set(arg.value)
		}
		if err != nil {
			return arg.errorf("%v", err)
		}
	}
	tuning.Acceleration, err = c.number("-Xacceleration", 0, 1<<17-1) // This is the range of emit's -X acceleration.
	return err
}

func (c *Call) blockSize() int { return cmp.Or(c.Options.BlockSize, emit.DefaultBlockSize) }

// chooseCompressor sets the compressor and its level, and checks that each -X option belongs to it.
func (c *Call) chooseCompressor() (err error) {
	name := cmp.Or(c.value("-comp"), "gzip")
	comp, ok := compressors[name]
	if !ok {
		return c.given["-comp"].errorf(compressorList)
	}
	for _, arg := range c.all {
		option := arg.name()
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
		case option == levelOption && name == "lz4" && !c.has("-Xhc"):
			return arg.errorf("lz4 has levels only with -Xhc")
		case option == levelOption && strings.TrimLeft(arg.value, "+-0") == "":
			return arg.errorf("there is no level 0")
		}
	}
	c.Options.Compression = name
	if c.has("-Xpreset") {
		preset, err := c.number("-Xpreset", 0, 9)
		c.Options.Level = max(preset, 1) // A level of 0 would mean the default.
		c.Options.Squashfs.Fastest = preset == 0
		return err
	}
	c.Options.Level, err = c.number(levelOption, comp.minLevel, comp.maxLevel)
	return err
}

// EmitArgs returns the arguments with which mogrify emit writes the same image
// from the lines of [Call.Stream].
func (c *Call) EmitArgs() []string {
	o := &c.Options
	args := []string{"--host-names", "--allow-exec", "--comp", o.Compression}
	addNumber := func(flag string, n int) {
		if n != 0 {
			args = append(args, flag+"="+strconv.Itoa(n))
		}
	}
	addNumber("--level", o.Level)
	addNumber("--block-size", o.BlockSize)
	addNumber("--jobs", o.Jobs)
	args = append(args, c.memoryArgs()...)
	for _, word := range append(o.Squashfs.Words(), o.Tuning...) {
		args = append(args, "-X", word)
	}
	return append(args, "-t", "squashfs", "-o", c.Output.Path)
}

// chooseMemory sets the limit on memory from the last of -mem and -mem-percent.
func (c *Call) chooseMemory() error {
	o := &c.Options
	for _, arg := range c.all {
		switch arg.name() {
		case "-mem":
			size, err := tree.ParseSize(arg.value)
			if err != nil {
				return arg.errorf("%v", err)
			}
			o.Memory, o.MemoryPercent = max(size, 1), 0 // A size of 0 would mean the default.
		case "-mem-percent":
			percent, err := strconv.Atoi(strings.TrimSuffix(arg.value, "%"))
			if err != nil || percent < 1 || percent > 100 {
				return arg.errorf("expected a number from 1 to 100")
			}
			o.Memory, o.MemoryPercent = 0, percent
		}
	}
	return nil
}

// memoryArgs returns the arguments of mogrify emit for the same limit on memory.
func (c *Call) memoryArgs() []string {
	switch o := &c.Options; {
	case o.Memory != 0:
		return []string{"--memory=" + strconv.FormatInt(o.Memory, 10)}
	case o.MemoryPercent != 0:
		return []string{"--memory=" + strconv.Itoa(o.MemoryPercent) + "%"}
	}
	return nil
}
