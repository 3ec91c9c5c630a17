package chase

import (
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestLinks(t *testing.T) {
	targets := map[string]string{
		"bin":        "usr/bin",
		"usr/bin/sh": "dash",
		"var/run":    "/run",
		"etc/up":     "../../../x",
		"loop":       "loop",
	}
	for _, tt := range []struct {
		name, end string
		links     []string
	}{
		{"/", ".", nil},
		{"/etc//passwd", "etc/passwd", nil},
		{"bin/ls", "usr/bin/ls", []string{"bin"}},
		{"/bin/sh", "usr/bin/dash", []string{"bin", "usr/bin/sh"}},
		{"bin/../lib", "usr/lib", []string{"bin"}},
		{"var/run/pid", "run/pid", []string{"var/run"}},
		{"etc/up", "x", []string{"etc/up"}},
	} {
		end, links := Links(tt.name, func(name string) string { return targets[name] })
		if end != tt.end || !cmp.Equal(links, tt.links) {
			t.Errorf("%s: got %s through %q, want %s through %q", tt.name, end, links, tt.end, tt.links)
		}
	}
	if end, _ := Links("loop/x", func(name string) string { return targets[name] }); end != "loop/x" {
		t.Errorf("a loop leads to %s", end)
	}
}
