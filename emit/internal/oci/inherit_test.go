package oci

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/lexer"
	"mogrify/testdata/sample"
)

// rebuild builds on a base without layers, whose configuration and platform in
// the index are given as JSON. The base's set lines that contain the text dropText are
// left out, and extraLines are added. It returns the new configuration and platform.
func rebuild(t *testing.T, configText, platformText, dropText, extraLines string) (newConfig, newPlatform object) {
	t.Helper()
	f := files{}
	image := f.blob(typeManifest, encode(&manifest{Config: f.blob(typeConfig, []byte(configText))}))
	if platformText != "" {
		image.Platform = &indexPlatform{}
		sample.Check(t, image.Platform.UnmarshalJSON([]byte(platformText)))
	}
	out, base, err := readSource(t, f.top(image).source(t))
	sample.Check(t, err)
	var kept []lexer.Action
	for _, a := range out.Settings {
		if dropText == "" || !strings.Contains(a.String(), dropText) {
			kept = append(kept, a)
		}
	}
	settings, err := settingsOf(append(kept, parseLines(t, extraLines)...))
	sample.Check(t, err)
	_, built := readBack(t, writeLayout(t, buildTree(t, "file x path=a"), Options{Settings: settings, Base: base}))
	return built.rawConfig, built.listedPlatform
}

func TestConfigIsInherited(t *testing.T) {
	const base = `{"os":"linux","architecture":"amd64","author":"me","org.example":{"big":12345678901234567890},
		"config":{"cmd":["a"],"Env":["A=1","A=2"],"ExposedPorts":{"80":{}},"ArgsEscaped":true,"StopTimeout":3,
			"Healthcheck":{"Test":["NONE"],"Later":1}},
		"rootfs":{"type":"layers"},
		"history":[{"empty_layer":true,"org.example":1}]}`
	const (
		env     = `"Env":["A=1","A=2"],`
		port    = `"ExposedPorts":{"80":{}},`
		check   = `"Healthcheck":{"Test":["NONE"],"Later":1},`
		unknown = `"ArgsEscaped":true,"StopTimeout":3}`
	)
	for _, c := range []struct{ drop, lines, field, want string }{
		{"", "", "config", `{` + port + env + `"Cmd":["a"],` + check + unknown},
		{"", "set oci.cmd=b", "config", `{` + port + env + `"Cmd":["b"],` + check + unknown},
		{"", "set oci.cmd=''", "config", `{` + port + env + check + unknown},
		{"oci.port", "set oci.env=B=3", "config", `{"Env":["A=2","B=3"],"Cmd":["a"],` + check + unknown},
		{"", "", "org.example", `{"big":12345678901234567890}`},
		{"", "", "author", `"me"`},
		{"oci.author", "", "author", ""},
		{"", "", "history", `[{"empty_layer":true,"org.example":1},{"created":"1970-01-01T00:00:00Z","created_by":"mogrify"}]`},
	} {
		got, _ := rebuild(t, base, "", c.drop, c.lines)
		if diff := cmp.Diff(c.want, string(got.get(c.field))); diff != "" {
			t.Errorf("%s without %q and with %q: %s", c.field, c.drop, c.lines, diff)
		}
	}
}

func TestPlatformIsInherited(t *testing.T) {
	const (
		arm     = `{"architecture":"arm","os":"linux"}`
		v6      = `{"architecture":"arm","os":"linux","variant":"v6"}`
		v7      = `{"architecture":"arm","os":"linux","variant":"v7"}`
		windows = `{"architecture":"amd64","os":"windows"}`
		version = `{"architecture":"amd64","os":"windows","os.version":"10.0.1","os.features":["win32k"]}`
		unknown = `{"architecture":"arm","os":"linux","features":["neon"]}`
	)
	for _, c := range []struct{ config, listed, lines, wantConfig, wantListed string }{
		{arm, v6, "", v6, v6},
		{v6, arm, "", v6, v6},
		{`{}`, v6, "", v6, v6},
		{v6, "", "set oci.platform=linux/arm", v6, v6},
		{arm, v6, "set oci.platform=linux/arm/v7", v7, v7},
		{version, "", "", version, version},
		{windows, version, "", version, version},
		{arm, unknown, "", arm, unknown},
		{windows, v6, "", windows, windows},
	} {
		config, listed := rebuild(t, c.config, c.listed, "", c.lines)
		config = config.only("architecture", "os", "variant", "os.version", "os.features", "features")
		got := []string{string(encode(&config)), string(encode(&listed))}
		if diff := cmp.Diff([]string{c.wantConfig, c.wantListed}, got); diff != "" {
			t.Errorf("%s listed as %s with %q: %s", c.config, c.listed, c.lines, diff)
		}
	}
}
