package main

import (
	"os"
	"strings"
	"testing"

	"mogrify/testdata/sample"
)

func TestChartShowsThePage(t *testing.T) {
	page, err := os.ReadFile("../../docs/performance.md")
	sample.Check(t, err)
	drawn, err := os.ReadFile("../../docs/performance.svg")
	sample.Check(t, err)
	if want := chart(string(page)); string(drawn) != want || !strings.Contains(want, "<rect x=") {
		t.Error("the chart is out of date or has no bars; run make chart")
	}
}
