package gardenlinux

import (
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"

	"mvdan.cc/sh/v3/syntax"

	"mogrify/mogrify/internal/sandbox"
	"mogrify/transform/hostpath"
)

// maxScriptSize is how many bytes of a script are searched for calls.
const maxScriptSize = 1 << 20

// MissingPrograms returns a warning for each program that the shell script at the given path calls and the
// host lacks. It checks only the programs that Garden Linux's scripts are known to need; see [isWellKnown].
// The script would report the missing program itself, but only after the whole build. A missing program
// is not an error here, since the script may never reach the call.
func MissingPrograms(script string) (warnings []string) {
	for _, name := range programsCalledBy(script) {
		if isWellKnown(name) && !hostHasProgram(name) {
			warnings = append(warnings, adviceFor(name))
		}
	}
	return warnings
}

// programsCalledBy returns the sorted names of the commands in a shell script, without the
// functions that the script defines. It cannot see a name that comes from a variable.
func programsCalledBy(script string) (names []string) {
	f, err := os.Open(script)
	if err != nil {
		return nil
	}
	defer f.Close()
	file, err := syntax.NewParser().Parse(io.LimitReader(f, maxScriptSize), script)
	if err != nil {
		return nil // The script is probably in another language.
	}
	var functions []string
	syntax.Walk(file, func(node syntax.Node) bool {
		if decl, ok := node.(*syntax.FuncDecl); ok && decl.Name != nil {
			functions = append(functions, decl.Name.Value)
		}
		if call, ok := node.(*syntax.CallExpr); ok {
			names = append(names, programsInCall(call)...)
		}
		return true
	})
	slices.Sort(names)
	names = slices.Compact(names)
	return slices.DeleteFunc(names, func(name string) bool { return slices.Contains(functions, name) })
}

// programsInCall returns the first word of a command. If that word is exec or datefudge, which
// start another program, the result also has the first well-known program among the arguments.
func programsInCall(call *syntax.CallExpr) []string {
	if len(call.Args) == 0 {
		return nil
	}
	first := call.Args[0].Lit()
	if first == "exec" || first == "datefudge" {
		for _, word := range call.Args[1:] {
			if isWellKnown(word.Lit()) {
				return []string{first, word.Lit()}
			}
		}
	}
	return []string{first}
}

// hostHasProgram reports whether a script on the host would find a program in its PATH.
func hostHasProgram(program string) bool {
	return slices.ContainsFunc(filepath.SplitList(sandbox.HostSearchPath()), func(dir string) bool {
		// Given an absolute path, LookPath only checks that the file is executable, and does not search.
		path, _ := hostpath.Abs(filepath.Join(dir, program))
		_, err := exec.LookPath(path)
		return err == nil
	})
}
