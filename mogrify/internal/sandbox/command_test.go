package sandbox

import "testing"

func TestEmptyPathDoesNotSearchTheCurrentDirectory(t *testing.T) {
	t.Setenv("PATH", "")
	if got, want := HostSearchPath(), "/usr/bin:/bin:/usr/sbin:/sbin"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
}
