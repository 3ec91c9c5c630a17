package mksquashfs

import (
	"os/exec"
	"regexp"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/testdata/need"
)

func TestEmitArgs(t *testing.T) {
	for options, want := range map[string]string{
		"-noappend -mem 1G -no-recovery":                                  "gzip",
		"-Xcompression-level 9 -Xwindow-size 15 -Xstrategy default -b 1M": "gzip --level=9 --block-size=1048576",
		"-Xhc -comp lz4 -processors 3":                                    "lz4 --jobs=3 -X hc",
		"-comp lz4 -Xacceleration 2":                                      "lz4 -X acceleration=2",
		"-noId -noDataCompression -noF -noX":                              "gzip -X plain-ids -X plain-data -X plain-fragments -X plain-xattrs",
		"-no-sparse -o 1K -tailends -no-tailends":                         "gzip -X no-sparse -X offset=1K",
		"-tar":                       "gzip -X tailends -X no-exports",
		"-exports -no-tailends -tar": "gzip",
	} {
		c, err := Parse(strings.Fields("- image "+options), Env{})
		if err != nil {
			t.Errorf("%s: %v", options, err)
			continue
		}
		if diff := cmp.Diff("--host-names --allow-exec --comp "+want+" -t squashfs -o image", strings.Join(c.EmitArgs(), " ")); diff != "" {
			t.Errorf("%s:\n%s", options, diff)
		}
	}
}

func TestEveryOptionIsKnown(t *testing.T) {
	need.Tools(t, "mksquashfs")
	help, _ := exec.Command("mksquashfs", "-help").CombinedOutput() // its status varies with the version
	more, _ := exec.Command("mksquashfs", "-help-all").CombinedOutput()
	listed := regexp.MustCompile(`(?m)^(?:\t  )?(-[\w-]+)\s`).FindAllStringSubmatch(string(help)+string(more), -1)
	if len(listed) < 50 {
		t.Fatalf("found only %d options in:\n%s", len(listed), help)
	}
	known := optionsByName()
	for _, match := range listed {
		if known[match[1]] == nil {
			t.Errorf("%s is not in the table", match[1])
		}
	}
}
