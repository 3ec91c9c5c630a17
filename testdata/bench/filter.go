package main

import (
	"cmp"
	"encoding/json"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
)

// If echoVariable is set, this program only prints its arguments. The bench uses that to record how
// the script publish calls the filter, and then times the same call without the shell.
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

	short := b.publishCall(ips, "gnuplot, 400 lines", "image_gnuplot_manifests_sample-manifest.p5m")
	long := b.publishCall(ips, "boost, 42,355 lines", "library_boost_boost.p5m")

	b.table("The filter", "manifest", "pkgmogrify", "mogrify", "faster by",
		"floor: an empty Go program", "over the floor")
	for _, call := range []filterCall{short, long} {
		r := b.compare(call.jobFor(b.path("mogrify")), call.jobFor(b.path("empty")))
		peer, ratio := "not run", ""
		if reference != "" {
			p := b.compare(call.jobFor(reference))[0]
			peer, ratio = p.String(), p.times(r[0])
		}
		b.row(call.name, peer, r[0].String(), ratio, duration(r[1].seconds), r[0].times(r[1]))
	}
	b.startUp(filterCall{name: "none", dir: ips}, short)
}

// startUp compares short runs with those of an earlier release.
func (b *bench) startUp(calls ...filterCall) {
	release := os.Getenv("MOGRIFY_RELEASE")
	if release == "" {
		fmt.Println("\nMOGRIFY_RELEASE is not set, so start-up has no release to be compared with.")
		return
	}
	release, err := filepath.Abs(release)
	b.check(err)
	b.table("The filter's start-up", "manifest", "the release", "mogrify",
		"time, relative", "floor: an empty Go program")
	for _, call := range calls {
		r := b.compare(call.jobFor(release), call.jobFor(b.path("mogrify")), call.jobFor(b.path("empty")))
		b.row(call.name, r[0].String(), r[1].String(), r[1].times(r[0]), duration(r[2].seconds))
	}
}

// A filterCall is a command line of the filter, without the program's name.
type filterCall struct {
	name, dir string
	args      []string
}

func (c filterCall) jobFor(program string) job {
	return job{stages: [][]string{slices.Concat([]string{program}, c.args)}, dir: c.dir}
}

// publishCall returns the call that the script publish in dir makes for a manifest.
func (b *bench) publishCall(dir, name, manifest string) filterCall {
	self, err := os.Executable()
	b.check(err)
	publish := exec.Command("./publish", "manifests/"+manifest)
	publish.Dir = dir
	publish.Env = append(os.Environ(), "FILTER="+self, echoVariable+"=1")
	call := filterCall{name: name, dir: dir}
	b.check(json.Unmarshal([]byte(b.output(publish)), &call.args))
	return call
}
