package main

import (
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestCountSamples(t *testing.T) {
	const events = `M=1 P=0 G=1 StackSample Time=1
Stack=
	main.main @ 0x1
M=2 P=1 G=7 RegionBegin Time=2 Task=0 Type="parallel"
M=2 P=1 G=7 StackSample Time=3
M=1 P=0 G=1 StackSample Time=4
M=2 P=1 G=7 StackSample Time=5
M=2 P=1 G=7 RegionEnd Time=6 Task=0 Type="parallel"
M=2 P=1 G=7 StackSample Time=7
M=2 P=1 G=7 RegionBegin Time=8 Task=0 Type="parallel"
M=2 P=1 G=7 StackSample Time=9
M=1 P=0 G=3 StackSample Time=10
Stack=
	runtime.traceAdvance @ 0x1
M=1 P=0 G=4 StackSample Time=11
Stack=
	runtime.gcBgMarkWorker @ 0x1
`
	got, err := countSamples(strings.NewReader(events))
	if err != nil {
		t.Fatal(err)
	}
	if diff := cmp.Diff(profile{total: 7, serial: 3, longest: 2}, got, cmp.AllowUnexported(profile{})); diff != "" {
		t.Error(diff)
	}
	if _, err := countSamples(strings.NewReader("another format\n")); err == nil {
		t.Error("a trace with no task gives no error")
	}
}

func TestSpeedUps(t *testing.T) {
	for p, want := range map[profile][2]float64{
		{total: 100, serial: 100}:            {1, 1},
		{total: 100, serial: 20}:             {2.5, 2.5},
		{total: 100, serial: 0, longest: 50}: {2, 1.6},
	} {
		if best, worst := p.speedUps(4); [2]float64{best, worst} != want {
			t.Errorf("%+v: got %v and %v, want %v", p, best, worst, want)
		}
	}
}
