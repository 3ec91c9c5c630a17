package main

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"mogrify/testdata/need"
)

// TestDocs runs the console blocks of each page, in order, in one directory.
//
// In a block, "$ " starts a command and "> " continues it. The other lines are the expected
// output, in which a line "..." stands for any number of lines. A block that follows
// <!-- file NAME --> is written to the file NAME. A page lists the programs that it needs in
// <!-- need TOOL... -->.
func TestDocs(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range append(pages, "../../README.md") {
		text := readFile(t, page)
		if !strings.Contains(text, "```console") {
			continue
		}
		t.Run(strings.TrimSuffix(filepath.Base(page), ".md"), func(t *testing.T) {
			t.Parallel()
			for _, m := range regexp.MustCompile(`<!-- need (.*?) -->`).FindAllStringSubmatch(text, -1) {
				need.Tools(t, strings.Fields(m[1])...)
			}
			dir := t.TempDir()
			codeBlock := regexp.MustCompile("(?ms)^(?:<!-- file ([^\n]*) -->\n)?```(\\w*)\n(.*?)^```$")
			for _, m := range codeBlock.FindAllStringSubmatch(text, -1) {
				fileName := m[1]
				language := m[2]
				body := m[3]
				if fileName != "" {
					writeFile(t, filepath.Join(dir, fileName), body)
				} else if language == "console" {
					runConsole(t, dir, body)
				}
			}
		})
	}
}

// runConsole runs each command of a console block, and compares its output with the block's.
func runConsole(t *testing.T, dir, block string) {
	t.Helper()
	for _, step := range strings.Split("\n"+strings.TrimSuffix(block, "\n"), "\n$ ")[1:] {
		lines := strings.Split(step, "\n")
		script, output := lines[0], lines[1:]
		for ; len(output) > 0 && strings.HasPrefix(output[0], "> "); output = output[1:] {
			script += "\n" + output[0][2:]
		}
		pattern := ""
		for _, line := range output {
			if line == "..." {
				pattern += `(?:.*\n)*`
			} else {
				pattern += regexp.QuoteMeta(line) + `\n`
			}
		}
		cmd := exec.CommandContext(t.Context(), "sh", "-c", "umask 022\n"+script)
		cmd.Dir = dir
		cmd.Env = []string{"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "LC_ALL=C", "TZ=UTC", "TESTDATA=" + testdata(t)}
		got, err := cmd.CombinedOutput()
		got = regexp.MustCompile(`(?m)^<error .*>\n`).ReplaceAll(got, nil) // A terminal does not get these lines.
		if !regexp.MustCompile(`\A`+pattern+`\z`).Match(got) || err != nil && len(output) == 0 {
			t.Fatalf("$ %s\nprinted (%v):\n%s\nand the page says:\n%s", script, err, got, strings.Join(output, "\n"))
		}
	}
}

// TestLinks checks that the pages link only to files that are there.
func TestLinks(t *testing.T) {
	pages, _ := filepath.Glob("../../docs/*.md")
	for _, page := range append(pages, "../../README.md") {
		prose := regexp.MustCompile("(?s)```.*?```|`[^`\n]*`").ReplaceAllString(readFile(t, page), "")
		for _, m := range regexp.MustCompile(`\]\(([^):#]+)(#[^)]*)?\)`).FindAllStringSubmatch(prose, -1) {
			if _, err := os.Stat(filepath.Join(filepath.Dir(page), m[1])); err != nil {
				t.Errorf("%s: %v", page, err)
			}
		}
	}
}

func readFile(t *testing.T, path string) string {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatal(err)
	}
	return string(data)
}

func writeFile(t *testing.T, path, text string) {
	t.Helper()
	if err := os.MkdirAll(filepath.Dir(path), 0o755); err != nil {
		t.Fatal(err)
	}
	if err := os.WriteFile(path, []byte(text), 0o644); err != nil {
		t.Fatal(err)
	}
}
