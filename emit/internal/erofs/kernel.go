package erofs

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"strconv"
)

// A Kernel is a version of Linux. The zero value stands for the default.
type Kernel struct{ Major, Minor int }

// OldestKernel is the first version of Linux with EROFS.
var OldestKernel = Kernel{5, 4}

// These are the first kernels that read each feature. For the codecs, see [algorithms].
var (
	bigPclusterSince  = Kernel{5, 13}
	chunksSince       = Kernel{5, 15}
	ztailpackingSince = Kernel{5, 17}
	fragmentsSince    = Kernel{6, 1} // fragments, and pclusters that files share
)

// ParseKernel reads a version such as 6.1, or all that uname -r prints.
func ParseKernel(text string) (Kernel, error) {
	parts := regexp.MustCompile(`^([1-9]\d{0,3})\.(\d{1,4})(?:[-+.~_]|$)`).FindStringSubmatch(text)
	if parts == nil {
		return Kernel{}, errors.New("it is not a version of Linux such as 6.1")
	}
	var k Kernel
	// Atoi cannot fail, since each part has one to four digits.
	k.Major, _ = strconv.Atoi(parts[1])
	k.Minor, _ = strconv.Atoi(parts[2])
	return k, nil
}

func (k Kernel) String() string { return fmt.Sprintf("%d.%d", k.Major, k.Minor) }

// atLeast reports whether k is minVersion or a later version.
func (k Kernel) atLeast(minVersion Kernel) bool {
	return cmp.Or(cmp.Compare(k.Major, minVersion.Major), cmp.Compare(k.Minor, minVersion.Minor)) >= 0
}

// algorithmID returns the number of a codec in the image, or -1.
func algorithmID(name string) int {
	for i, a := range algorithms {
		if a.name == name {
			return i
		}
	}
	return -1
}

// For chooses the kernel version to target when writing an image with the named codec. The name is "" for no
// codec. If k is the zero value, For returns the first kernel that reads both the codec and fragments.
// Otherwise For returns k itself, with an error if k cannot read the codec.
func (k Kernel) For(codec string) (Kernel, error) {
	needs, what := OldestKernel, "EROFS"
	if i := algorithmID(codec); i >= 0 {
		needs, what = algorithms[i].since, "EROFS with "+codec
	}
	switch {
	case k == Kernel{} && needs.atLeast(fragmentsSince):
		return needs, nil
	case k == Kernel{}:
		return fragmentsSince, nil
	case !k.atLeast(needs):
		//nolint:staticcheck // The message starts with a capital letter because Linux is a proper name.
		return k, fmt.Errorf("Linux %s cannot read %s; that needs %s", k, what, needs)
	}
	return k, nil
}

// LargestCluster returns the size of the largest pcluster that k reads.
func (k Kernel) LargestCluster() int {
	if k.atLeast(bigPclusterSince) {
		return maxPclusterSize
	}
	return blockSize
}
