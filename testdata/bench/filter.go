package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"slices"
)

// echoVariable makes this program print its arguments, which is how it learns
// the call that the script publish makes, to time that without the shell.
const echoVariable = "BENCH_ECHO"

func echo(args []string) error { return json.NewEncoder(os.Stdout).Encode(args) }

func (b *bench) filter() {
	data := cmp.Or(os.Getenv("IPS"), "../shared/conformance/data/ips.tar.xz")
	if _, err := os.Stat(data); err != nil {
		fmt.Println("\nThe filter is not measured: set IPS to a tar of manifests with their script publish.")
		return
	}
	ips := b.path("ips")
	b.check(os.MkdirAll(ips, 0o777))
	b.output(exec.Command("tar", "-C", ips, "-xf", data))
	reference := os.Getenv("PKGMOGRIFY")
	if reference == "" {
		fmt.Println("\nPKGMOGRIFY is not set, so the filter has no reference to be compared with.")
	}

	b.table("The filter", "manifest", "pkgmogrify", "mogrify", "faster by", "floor: an empty Go program", "over the floor")
	for _, m := range []struct{ name, file string }{
		{"gnuplot, 400 lines", "image_gnuplot_manifests_sample-manifest.p5m"},
		{"boost, 42,355 lines", "library_boost_boost.p5m"},
	} {
		self, err := os.Executable()
		b.check(err)
		publish := exec.Command("./publish", "manifests/"+m.file)
		publish.Dir, publish.Env = ips, append(os.Environ(), "FILTER="+self, echoVariable+"=1")
		var args []string
		b.check(json.Unmarshal([]byte(b.output(publish)), &args))
		call := func(program string) job {
			return job{stages: [][]string{slices.Concat([]string{program}, args)}, dir: ips}
		}

		r := b.compare(call(b.path("mogrify")), call(b.path("empty")))
		peer, ratio := "not run", ""
		if reference != "" {
			p := b.compare(call(reference))[0]
			peer, ratio = p.String(), p.times(r[0])
		}
		b.row(m.name, peer, r[0].String(), ratio, duration(r[1].seconds), r[0].times(r[1]))
	}
}
