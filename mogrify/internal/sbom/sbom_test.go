package sbom

import (
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/mogrify/internal/dpkg"
)

func TestDependsOnLeavesOutOnlyForeignProviders(t *testing.T) {
	providers := map[string][]provider{"awk": {{"a", "all"}, {"b", "amd64"}, {"c", "i386"}}}
	for arch, want := range map[string][]string{
		"amd64": {"a", "b"},
		"all":   {"a", "b", "c"},
		"arm64": {"a", "b", "c"},
	} {
		p := dpkg.Package{"architecture": arch, "depends": "awk"}
		if diff := cmp.Diff(want, dependsOn(p, "self", providers)); diff != "" {
			t.Errorf("%s (-want +got):\n%s", arch, diff)
		}
	}
}
