package oci

import "testing"

func TestSamePlatformUnderAnAlias(t *testing.T) {
	for _, test := range []struct {
		a, b platform
		want bool
	}{
		{platform{Architecture: "aarch64"}, platform{Architecture: "arm64", Variant: "v8"}, true},
		{platform{Architecture: "armel"}, platform{Architecture: "arm", Variant: "v5"}, true},
		{platform{Architecture: "armel"}, platform{Architecture: "arm", Variant: "v7"}, false},
		{platform{Architecture: "armhf"}, platform{Architecture: "arm"}, true},
	} {
		if test.a.same(test.b) != test.want || test.b.same(test.a) != test.want {
			t.Errorf("%v and %v: want %v in both directions", test.a, test.b, test.want)
		}
	}
}
