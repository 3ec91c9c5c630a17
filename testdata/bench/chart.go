package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
	"strings"
)

// These are the dimensions of the chart, in pixels.
const (
	chartWidth = 860
	labelWidth = 400
	perDecade  = 180 // the length that a bar gains when its ratio is ten times as large
	lineHeight = 20
)

// chart draws the table of results in a Markdown page as SVG. Each row with a ratio in the column
// "faster by" gets a bar. A row whose first cell is bold is a heading.
func chart(page string) string {
	var body strings.Builder
	y, ratioColumn := 10, -1
	for line := range strings.Lines(page) {
		cells := tableCells(line)
		if ratioColumn < 0 || ratioColumn >= len(cells) {
			ratioColumn = slices.Index(cells, "faster by")
			continue
		}
		label := html.EscapeString(strings.NewReplacer("`", "", "**", "").Replace(cells[0]))
		ratio, err := strconv.ParseFloat(strings.TrimSuffix(cells[ratioColumn], "×"), 64)
		switch {
		case strings.HasPrefix(cells[0], "**"):
			y += lineHeight + 6
			fmt.Fprintf(&body, `<text x="10" y="%d" font-weight="bold">%s</text>`+"\n", y, label)
		case err == nil:
			y += lineHeight
			body.WriteString(bar(y, label, ratio))
		}
	}
	y += 2 * lineHeight
	const frame = `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d"
font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="white"/>
%s<text x="%d" y="%d" fill="#555">times as fast, on a logarithmic scale that starts at 1</text>
</svg>
`
	return fmt.Sprintf(frame, chartWidth, y+14, body.String(), labelWidth, y)
}

// tableCells returns the cells of a row of a Markdown table, or nil for any other line.
func tableCells(line string) (cells []string) {
	row, isRow := strings.CutPrefix(strings.TrimSpace(line), "|")
	if !isRow {
		return nil
	}
	for cell := range strings.SplitSeq(row, "|") {
		cells = append(cells, strings.TrimSpace(cell))
	}
	return cells
}

// bar draws a label, a bar and its ratio, on the baseline y.
func bar(y int, label string, ratio float64) string {
	length := max(1, int(perDecade*math.Log10(ratio)))
	return fmt.Sprintf(`<text x="%d" y="%d" text-anchor="end">%s</text>`, labelWidth-8, y, label) +
		fmt.Sprintf(`<rect x="%d" y="%d" width="%d" height="14" fill="#2a7ab0"/>`, labelWidth, y-12, length) +
		fmt.Sprintf(`<text x="%d" y="%d">%g×</text>`+"\n", labelWidth+length+6, y, ratio)
}
