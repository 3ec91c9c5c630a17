package mksquashfs

import (
	"strconv"
	"strings"

	"mogrify/transform/tree"
)

// chooseMemory sets the budget from the last of -mem and -mem-percent.
func (c *Call) chooseMemory() error {
	o := &c.Options
	for _, arg := range c.all {
		switch arg.Names[0] {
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

// memoryArgs returns the arguments of mogrify emit for the same budget.
func (c *Call) memoryArgs() []string {
	switch o := &c.Options; {
	case o.Memory != 0:
		return []string{"--memory=" + strconv.FormatInt(o.Memory, 10)}
	case o.MemoryPercent != 0:
		return []string{"--memory=" + strconv.Itoa(o.MemoryPercent) + "%"}
	}
	return nil
}
