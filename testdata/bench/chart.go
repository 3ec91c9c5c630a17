package main

import (
	"fmt"
	"html"
	"math"
	"slices"
	"strconv"
	"strings"
)

// chart draws a bar for each cell under "faster by" in the tables of a page.
func chart(page string) string {
	const left, perDecade, lineHeight = 300, 190, 20
	var body strings.Builder
	y, title, column := 10, "", -1
	for line := range strings.Lines(page) {
		cells := strings.Split(line, " | ")
		if heading, ok := strings.CutPrefix(line, "### "); ok {
			title, column = strings.TrimSpace(heading), -1
		} else if at := slices.Index(cells, "faster by"); at >= 0 {
			y, column = y+lineHeight+6, at
			fmt.Fprintf(&body, "<text x=\"10\" y=\"%d\" font-weight=\"bold\">%s, against %s</text>\n", y, html.EscapeString(title), html.EscapeString(cells[1]))
		} else if column >= 0 && column < len(cells) {
			if ratio, err := strconv.ParseFloat(strings.TrimSuffix(cells[column], "×"), 64); err == nil {
				y += lineHeight
				length := max(1, int(perDecade*math.Log10(ratio)))
				fmt.Fprintf(&body, "<text x=\"%d\" y=\"%d\" text-anchor=\"end\">%s</text>", left-8, y, html.EscapeString(strings.Trim(strings.ReplaceAll(cells[0], "`", ""), "| ")))
				fmt.Fprintf(&body, "<rect x=\"%d\" y=\"%d\" width=\"%d\" height=\"14\" fill=\"#2a7ab0\"/>", left, y-12, length)
				fmt.Fprintf(&body, "<text x=\"%d\" y=\"%d\">%s</text>\n", left+length+6, y, cells[column])
			}
		}
	}
	y += 2 * lineHeight
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="800" height="%d" font-family="sans-serif" font-size="13">
<rect width="100%%" height="100%%" fill="white"/>
%s<text x="%d" y="%d" fill="#555">times as fast, on a logarithmic scale that starts at 1</text>
</svg>
`, y+14, body.String(), left, y)
}
