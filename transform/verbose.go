package transform

import "fmt"

// Comments returns the lines that pkgmogrify -v prints before an action.
func (h *History) Comments() []string {
	var lines []string
	for _, step := range h.Steps {
		if step.quiet {
			continue
		}
		result, at := "None", step.Transform.Pos
		if step.Result != nil {
			result = step.Result.String()
		}
		lines = append(lines,
			fmt.Sprintf("# Applied: %s (file %s line %d)", step.Transform.Text, at.File, at.Line),
			"#  Result: "+result)
	}
	for _, emitted := range h.Emitted {
		lines = append(lines, emitted.Comments()...)
	}
	if lines == nil {
		return nil
	}
	input := "None"
	if h.Input != nil {
		input = h.Input.String()
	}
	return append([]string{"#  Action: " + input}, lines...)
}
