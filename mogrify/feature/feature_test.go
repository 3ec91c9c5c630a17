package feature

import (
	"errors"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/google/go-cmp/cmp"
	"mvdan.cc/sh/v3/expand"

	"mogrify/lexer"
)

func writeFiles(t *testing.T, dir string, files map[string]string) {
	t.Helper()
	for name, text := range files {
		path := filepath.Join(dir, name)
		if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
			t.Fatal(err)
		}
		if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
			t.Fatal(err)
		}
	}
}

// writeFeatures writes features into a new directory. The features in lines are separated
// by ";", and each has the form "name type included -excluded".
func writeFeatures(t *testing.T, lines string) (dir string) {
	t.Helper()
	dir = t.TempDir()
	for line := range strings.SplitSeq(lines, ";") {
		words := strings.Fields(line)
		var include, exclude string
		for _, word := range words[2:] {
			if name, isExcluded := strings.CutPrefix(word, "-"); isExcluded {
				exclude += name + ","
			} else {
				include += name + ","
			}
		}
		info := "type: " + words[1] + "\nfeatures: {include: [" + include + "], exclude: [" + exclude + "]}"
		writeFiles(t, dir, map[string]string{words[0] + "/info.yaml": info})
	}
	return dir
}

func TestSelect(t *testing.T) {
	// The field want is either the features and the base name, or the end of an error.
	for _, tt := range []struct{ about, features, name, want string }{
		{"ties go by type, then by name", "z platform; b element; a element; _f flag", "_f-b-a-z", "z,a,b,_f z-a-b_f"},
		{"dependencies come before type and name", "p platform _f; _f flag; a element", "p-a", "a,_f,p p-a"},
		{"a feature comes once", "p platform a b; a element c; b element c c; c element", "p-c-p", "c,a,b,p p"},
		{"an exclude takes a subtree", "p platform a; a element b; b element; _x flag -a", "p_x", "p,_x p_x"},
		{"what another includes stays", "p platform a b; a element b; b element; _x flag -a", "p_x", "b,p,_x p_x"},
		{
			"an excluded feature excludes nothing",
			"p platform a c; a element -c; c element; _x flag -a", "p_x", "c,p,_x p_x",
		},
		{
			"the first excluder by name wins",
			"p platform a m; a element -c; m element c; c element; z element -m", "p-z", "a,p,z p-z",
		},
		{"features may rule each other out", "p platform -q; q platform -p", "p", "p p"},
		{
			"two that rule each other out are a cycle",
			"p platform -q; q platform -p", "p-q", "cycle: p -> q (excluded) -> p (excluded)",
		},
		{"a feature includes itself", "p platform p", "p", "cycle: p -> p"},
		{
			"a named feature is not dropped",
			"p platform a; a element -b; b element", "p-b", "b is named, but a excludes it (p includes a)",
		},
		{"a number is a name", "p platform 7; 7 element", "p", "7,p p"},
	} {
		s, err := Select(tt.name, Options{Dir: writeFeatures(t, tt.features)})
		if err != nil {
			if !strings.HasSuffix(err.Error(), " "+tt.want) {
				t.Errorf("%s: got the error %q, want %q", tt.about, err, tt.want)
			}
			continue
		}
		if got := strings.Join(s.Features(), ",") + " " + s.baseName(); got != tt.want {
			t.Errorf("%s: got %q, want %q", tt.about, got, tt.want)
		}
	}
}

func TestSplitName(t *testing.T) {
	for name, want := range map[string]string{
		"kvm":                    "kvm||",
		"kvm-a_b_c-d":            "kvm a _b _c d||",
		"_a-_b":                  "_a _b||",
		"kvm-arm64":              "kvm|arm64|",
		"kvm_x-amd64-1877.2":     "kvm _x|amd64|1877.2",
		"kvm-amd64-stable-extra": "kvm|amd64|stable-extra",
		"amd64":                  "amd64||",
	} {
		features, arch, version := splitName(name)
		if got := strings.Join(features, " ") + "|" + arch + "|" + version; got != want {
			t.Errorf("%s: got %q, want %q", name, got, want)
		}
	}
}

func TestPackageNames(t *testing.T) {
	for line, want := range map[string]string{
		"":                                 "",
		"  # it's a comment (unclosed":     "",
		"a\tb  # c":                        "a b",
		"a# b":                             "a",
		"g++ libc6:i386 a=1:2~b c/sid":     "g++ libc6:i386 a=1:2~b c/sid",
		`linux-$arch "x-${arch}"`:          "linux-amd64 x-amd64",
		"lib{a,b}-${arch%64}":              "liba-amd libb-amd",
		"/builder/a_1+b.deb ./a.deb a=2.*": "/builder/a_1+b.deb ./a.deb a=2.*",
		"${unset:-fallback}":               "fallback",

		"$(if [ $arch = amd64 ]; then echo a b; fi)":          "a b",
		"$([ $arch = arm64 ] && echo a)":                      "",
		"`[[ $arch == amd* ]] 2>/dev/null && echo a`":         "a",
		"$(case $arch in arm64) echo a;; *) echo b;; esac) c": "b c",
	} {
		got, err := packageNames(t.Context(), line, expand.ListEnviron("arch=amd64"))
		if err != nil || strings.Join(got, " ") != want {
			t.Errorf("%s: got %q, %v; want %q", line, got, err, want)
		}
	}
	badLines := []string{
		"-y", "a-", "a_1_all.deb", "/a/*.deb", "a=1;", "?essential", "a*", "caf\xe9",
		"$(echo $(id))", "$(f() { f; }; f)", "<(echo a)", strings.Repeat("$(", 1e5),
		"$(echo a & echo b)", "${a:=x}${a@Q$a}", "$(a=x; echo ${a@Q$a})",
		"$(shift -1)", "$(declare -A a; echo ${a[1+1]})", "$(a=x; eval 'echo ${a@Q$a}')",
	}
	for _, line := range badLines {
		if got, err := packageNames(t.Context(), line, expand.ListEnviron()); err == nil {
			t.Errorf("%.20s: got %q, want an error", line, got)
		}
	}
}

func TestFields(t *testing.T) {
	for line, want := range map[string][]string{
		"":           nil,
		" \t# a":     nil,
		"a\t b#c d":  {"a", "b"},
		`a\ b \#c \`: {`a\ b`, `\#c`, `\`},
	} {
		if diff := cmp.Diff(want, fields(line)); diff != "" {
			t.Errorf("%q: %s", line, diff)
		}
	}
}

// TestFilesAsPeopleSaveThem checks that the encoding, line ends and white space that an
// editor chooses do not change the lines.
func TestFilesAsPeopleSaveThem(t *testing.T) {
	compile := func(save func(string) string) (lines []string) {
		t.Chdir(t.TempDir())
		writeFiles(t, "features", map[string]string{
			"a/info.yaml":         save("description: café\ntype: platform\nfeatures:\n  include:\n  - b\n"),
			"b/info.yaml":         save("type: element\n"),
			"a/pkg.include":       save("one  # café\ntwo-$arch\nthree\n"),
			"a/pkg.exclude":       save("three\n"),
			"a/file.include.stat": save("root  root  0600  /a\n"),
			"a/file.exclude":      save("/b\n/c\n"),
			"a/fstab":             save("LABEL=A  /  ext4  rw  size=1G\n"),
		})
		s, err := Select("a", Options{})
		if err != nil {
			return []string{err.Error()}
		}
		actions, err := s.Lines(t.Context())
		if err != nil {
			return []string{err.Error()}
		}
		for _, a := range actions {
			lines = append(lines, a.String())
		}
		return lines
	}
	want := compile(func(s string) string { return s })
	if !strings.HasPrefix(want[len(want)-1], "partition") {
		t.Fatal(want)
	}
	for name, save := range map[string]func(string) string{
		"BOM":             func(s string) string { return "\uFEFF" + s },
		"CRLF":            strings.NewReplacer("\n", "\r\n").Replace,
		"Latin-1":         strings.NewReplacer("é", "\xe9").Replace,
		"Windows-1252":    strings.NewReplacer("é", "\x93").Replace,
		"tabs":            strings.NewReplacer("  ", "\t").Replace,
		"trailing blanks": strings.NewReplacer("\n", " \t\n").Replace,
		"empty lines":     func(s string) string { return s + "\n \n\t\n" },
		"no last newline": strings.TrimSpace,
		"UTF-16": func(s string) string {
			var out []byte
			for _, unit := range utf16.Encode([]rune("\uFEFF" + s)) {
				out = append(out, byte(unit), byte(unit>>8))
			}
			return string(out)
		},
	} {
		if diff := cmp.Diff(want, compile(save)); diff != "" {
			t.Errorf("%s: %s", name, diff)
		}
	}
}

// FuzzFstab checks that every error has a position, and that every partition line can
// be printed and parsed again without a change.
func FuzzFstab(f *testing.F) {
	f.Add("LABEL=EFI /efi vfat umask=0077 type=uefi,syslinux\nLABEL=ROOT / ext4 rw size=1GiB final_partition")
	f.Add("UUID=01234567-89ab-cdef-0123-456789abcdef none swap sw # comment")
	f.Add(`LABEL="a\040'b" /$(x)\012 ext4 \134`)
	f.Fuzz(func(t *testing.T, text string) {
		text, err := lexer.ReadText("fstab", strings.NewReader(text))
		if err != nil {
			return
		}
		lines, err := partitionLines(splitFstab(text, "fstab", nil), "amd64")
		if err != nil {
			if !strings.HasPrefix(err.Error(), "fstab:") {
				t.Fatalf("the error has no position: %v", err)
			}
			return
		}
		for _, line := range lines {
			var back lexer.Action
			if err := back.Parse(line.String(), line.Pos); err != nil {
				t.Fatalf("%s: %v", line, err)
			}
			if diff := cmp.Diff(line.Attrs, back.Attrs); diff != "" {
				t.Fatalf("%s: %s", line, diff)
			}
		}
	})
}

func TestNoScriptRunsAfterOneHasFailed(t *testing.T) {
	t.Chdir(t.TempDir())
	writeFiles(t, ".", map[string]string{
		"features/a/info.yaml": "type: platform\n",
		"get_version":          "#!/bin/sh\nexit 3\n",
		"get_repo":             "#!/bin/sh\ntouch ran\n",
	})
	if err := errors.Join(os.Chmod("get_version", 0o755), os.Chmod("get_repo", 0o755)); err != nil {
		t.Fatal(err)
	}
	s, err := Select("a", Options{})
	if err == nil {
		_, err = s.Lines(t.Context())
	}
	if err == nil || !strings.Contains(err.Error(), "get_version") {
		t.Errorf("got %v, want an error that names get_version", err)
	}
	if _, err := os.Stat("ran"); err == nil {
		t.Error("get_repo has run")
	}
}
