package mogrify

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/transform/tree"
)

// reports are the outputs that describe an image, by extension.
var reports = map[string]func(ctx context.Context, root *tree.Node) ([]byte, error){
	"release":  release,
	"manifest": manifest,
}

func readFile(ctx context.Context, root *tree.Node, path string) (data []byte, err error) {
	n, _ := root.Lookup(path, tree.Follow)
	if n == nil || n.Kind != tree.File {
		return nil, errors.New("the image has no /" + path)
	}
	err = n.Content.Read(ctx, make([]byte, 64<<10), func(piece []byte, _ int64) error {
		data = append(data, piece...)
		return nil
	})
	return data, err
}

func release(ctx context.Context, root *tree.Node) ([]byte, error) {
	text, err := readFile(ctx, root, "etc/os-release")
	if err != nil {
		if fallback, err := readFile(ctx, root, "usr/lib/os-release"); err == nil {
			return fallback, nil
		}
		return nil, fmt.Errorf("cannot write a .release: %w", err)
	}
	return text, nil
}

// manifest lists the packages with their versions, as dpkg-query would.
func manifest(ctx context.Context, root *tree.Node) ([]byte, error) {
	status, err := readFile(ctx, root, "var/lib/dpkg/status")
	if err != nil {
		return nil, fmt.Errorf("cannot write a .manifest: %w", err)
	}
	var packages []map[string]string
	for stanza := range strings.SplitSeq(string(status), "\n\n") {
		fields := map[string]string{}
		for line := range strings.Lines(stanza) {
			name, value, _ := strings.Cut(line, ":")
			fields[name] = strings.TrimSpace(value)
		}
		if fields["Package"] != "" && !strings.HasSuffix(fields["Status"], "not-installed") {
			packages = append(packages, fields)
		}
	}
	slices.SortStableFunc(packages, func(a, b map[string]string) int { return strings.Compare(a["Package"], b["Package"]) })
	var text []byte
	for _, p := range packages {
		if p["Multi-Arch"] == "same" {
			p["Package"] += ":" + p["Architecture"]
		}
		text = fmt.Appendf(text, "%s %s\n", p["Package"], p["Version"])
	}
	return text, nil
}
