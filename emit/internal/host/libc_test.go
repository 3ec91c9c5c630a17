package host

import "testing"

func TestFakingLibrary(t *testing.T) {
	for _, tt := range []struct {
		env  map[string]string
		want string
	}{
		{nil, ""},
		{map[string]string{"LD_PRELOAD": "libjemalloc.so"}, ""},
		{map[string]string{"FAKEROOTKEY": "1"}, ""},
		{map[string]string{"LD_PRELOAD": "libeatmydata.so:libfakeroot-tcp.so"}, "fakeroot"},
		{map[string]string{"LD_PRELOAD": "/opt/renamed.so", "FAKEROOTKEY": "1"}, "fakeroot"},
		{map[string]string{"DYLD_INSERT_LIBRARIES": "libfakeroot.dylib"}, "fakeroot"},
		{map[string]string{"LD_PRELOAD": "libpseudo.so"}, "pseudo"},
		{map[string]string{"LD_PRELOAD": "libfakechroot.so", "FAKECHROOT_BASE": "/root"}, "fakechroot"},
	} {
		if got := fakingLibrary(func(name string) string { return tt.env[name] }); got != tt.want {
			t.Errorf("%v: got %q, want %q", tt.env, got, tt.want)
		}
	}
}
