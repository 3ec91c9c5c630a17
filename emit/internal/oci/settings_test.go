package oci

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/emit/internal/setting"
	"mogrify/lexer"
	"mogrify/testdata/sample"
)

func settingsOf(lines []lexer.Action) (*Settings, error) {
	return resolveSettings(&setting.Resolver{Lines: lines})
}

func TestSettings(t *testing.T) {
	for _, c := range []struct{ lines, want string }{
		{"set oci.cmd=a\nset name=oci.cmd value=b value=c", `{"Cmd":["b","c"]}`},
		{"set oci.cmd=a\nset oci.cmd=''\nset oci.user=a\nset oci.user=''", `{}`},
		{"set oci.env=AB=1\nset oci.env=A=1\nset name=oci.env value=C=3 value=AB=2", `{"Env":["AB=2","A=1","C=3"]}`},
		{"set oci.port=80\nset name=oci.port value=80/TCP value=53/udp", `{"ExposedPorts":{"53/udp":{},"80/tcp":{}}}`},
		{"set oci.cmd='echo $(date) && true'", `{"Cmd":["echo $(date) && true"]}`},
		{"set name=oci.label.a value=%24(X)%0A escape=percent", `{"Labels":{"a":"$(X)\n"}}`},
		{"set pkg.fmri=a\nset ocio.x=b", `{}`},
	} {
		s, err := settingsOf(parseLines(t, c.lines))
		sample.Check(t, err)
		if got := string(encode(&s.config)); !strings.Contains(got, `"config":`+c.want+",") {
			t.Errorf("%s\ngives %s, want %s", c.lines, got, c.want)
		}
	}
}

func TestPlatform(t *testing.T) {
	for lines, want := range map[string]string{
		"set env.BUILDER_ARCH=armhf":                                 "linux/arm/v7",
		"set oci.platform=linux/ppc64el\nset env.BUILDER_ARCH=arm64": "linux/ppc64le",
		"set oci.platform=illumos/amd64/v3":                          "illumos/amd64/v3",
	} {
		s, err := settingsOf(parseLines(t, lines))
		sample.Check(t, err)
		if got := s.config.String(); got != want {
			t.Errorf("%s\ngives %s, want %s", lines, got, want)
		}
	}
}

func TestBadSettings(t *testing.T) {
	for line, want := range map[string]string{
		"set oci.entrypiont=a":                            `did you mean "entrypoint"`,
		"set oci.lable.a.b=c":                             `did you mean "label.NAME"`,
		"set oci.label=a=b":                               "unknown setting oci.label",
		"set oci.label.=a":                                "unknown setting oci.label.",
		"set oci.users=a":                                 `did you mean "user"`,
		"set oci.layer=a":                                 "an attribute of entries",
		"set name=oci.user value=a value=b":               "takes one value",
		"set oci.env=A":                                   "not NAME=VALUE",
		"set oci.port=65536":                              "not a port",
		"set oci.port=80/http":                            "not a port",
		"set oci.volume=''":                               "empty",
		"set oci.platform=amd64":                          "not a platform",
		"set oci.platform=linux/":                         "not a platform",
		"set oci.platform=linux/$(ARCH)":                  "-D ARCH=",
		"set oci.cmd='$(date) $(PORT)'":                   "-D PORT=",
		"set oci.tag=App:1":                               "lower case",
		"set oci.tag=''":                                  "neither a tag",
		"set name=oci.label.a value=%FF escape=percent":   "UTF-8",
		`set name=oci.healthcheck value={"Tset":["a"]}`:   "Tset",
		`set name=oci.healthcheck value='CMD /bin/check'`: "JSON",
	} {
		if _, err := settingsOf(parseLines(t, line)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: got %v, want %q", line, err, want)
		}
	}
}

func TestReferences(t *testing.T) {
	for text, want := range map[string]string{
		"v1.2":                 "v1.2",
		"app:1":                "docker.io/library/app:1",
		"me/app":               "docker.io/me/app:latest",
		"localhost/app:1":      "localhost/app:1",
		"host:5000/a/b_c-d":    "host:5000/a/b_c-d:latest",
		"example.org:1/app:V2": "example.org:1/app:V2",
	} {
		r, err := parseReference(text)
		if got := r.qualified().String(); err != nil || got != want {
			t.Errorf("%s: got %s, %v, want %s", text, got, err, want)
		}
	}
}

func TestSettingsAreReadBack(t *testing.T) {
	want := parseLines(t, everySetting)
	settings, err := settingsOf(want)
	sample.Check(t, err)
	path := writeArchive(t, buildTree(t, "dir path=a"), Options{Settings: settings})
	got, _, err := readSource(t, openSource(t, path))
	sample.Check(t, err)
	asText := cmp.Transformer("text", func(a lexer.Action) string { return a.String() })
	if diff := cmp.Diff(want, got.Settings, asText); diff != "" {
		t.Error(diff)
	}
}

func TestWarnings(t *testing.T) {
	for text, want := range map[string]string{
		"set oci.workdir=srv":                                `oci.workdir: "srv" does not start with /`,
		"set name=oci.volume value=/a value=b":               `oci.volume: "b" does not start with /`,
		"set oci.stop-signal=SIGTREM":                        `oci.stop-signal: "SIGTREM" is not a signal`,
		"set oci.stop-signal=65":                             `oci.stop-signal: "65" is not a signal`,
		"set oci.stop-signal=quit":                           "",
		"set oci.stop-signal=SIGRTMIN+3":                     "",
		"set oci.workdir=srv\nset oci.workdir=/srv":          "",
		"set oci.workdir=''":                                 "",
		"set oci.workdir=C:\nset oci.platform=windows/amd64": "",
	} {
		lines := parseLines(t, text)
		s, err := settingsOf(lines)
		sample.Check(t, err)
		got := strings.Join(s.Warnings(lines), "\n")
		if !strings.Contains(got, want) || (got == "") != (want == "") {
			t.Errorf("%s\ngives %q, want %q", text, got, want)
		}
	}
}
