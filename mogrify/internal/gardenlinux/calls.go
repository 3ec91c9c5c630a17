package gardenlinux

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"mvdan.cc/sh/v3/syntax"

	"mogrify/mogrify/internal/sandbox"
)

// longestScript is how much of a script is searched.
const longestScript = 1 << 20

// MissingPrograms returns a warning for each well-known program that a shell script on
// the host calls and the host lacks. The script would say so itself, but only
// after the whole build. It is no error, since the call may never be reached.
func MissingPrograms(script string) (warnings []string) {
	for _, name := range calledBy(script) {
		if isWellKnown(name) && !onHost(name) {
			warnings = append(warnings, advise(name))
		}
	}
	return warnings
}

// calledBy returns the names of the programs that a shell script spells out.
func calledBy(script string) (names []string) {
	f, err := os.Open(script)
	if err != nil {
		return nil
	}
	defer f.Close()
	file, err := syntax.NewParser().Parse(io.LimitReader(f, longestScript), script)
	if err != nil { // it is in another language
		return nil
	}
	var functions []string
	syntax.Walk(file, func(node syntax.Node) bool {
		if decl, ok := node.(*syntax.FuncDecl); ok && decl.Name != nil {
			functions = append(functions, decl.Name.Value)
		}
		if call, ok := node.(*syntax.CallExpr); ok {
			names = append(names, programsOf(call)...)
		}
		return true
	})
	slices.Sort(names)
	return slices.DeleteFunc(slices.Compact(names), func(name string) bool { return slices.Contains(functions, name) })
}

// programsOf returns the first word of a command, and the program that a wrapper starts.
func programsOf(call *syntax.CallExpr) (names []string) {
	for _, word := range call.Args {
		if names == nil || isWellKnown(word.Lit()) {
			names = append(names, word.Lit())
		}
		if len(names) > 1 || names[0] != "exec" && names[0] != "datefudge" {
			break
		}
	}
	return names
}

func onHost(program string) bool {
	return slices.ContainsFunc(filepath.SplitList(sandbox.HostPath()), func(dir string) bool {
		path, _ := filepath.Abs(filepath.Join(dir, program))
		_, err := exec.LookPath(path)
		return err == nil
	})
}
