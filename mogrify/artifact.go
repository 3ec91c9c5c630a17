package mogrify

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/provision"
	"mogrify/mogrify/internal/sandbox"
)

// This file decides how each output is made. There are three ways:
//
//   - The script of an artifact line makes the output from a file of another type.
//   - The output is a report, such as a .sbom. See report.go.
//   - Package emit writes the output from the tree.

// artifactExt returns the extension of the artifact line or the report that makes out. If
// several extensions match, the longest wins. It returns "" if package emit writes out.
func (img *Image) artifactExt(out emit.Output) (longest string) {
	if strings.HasSuffix(out.Path, "/") { // Neither a script nor a report makes a directory.
		return ""
	}
	var known []string
	for _, r := range reports() {
		known = append(known, r.ext)
	}
	for _, a := range img.metadataLines("artifact") {
		known = append(known, a.Get("ext"))
	}
	for _, ext := range known {
		matches := out.Type == ext || out.Type == "" && strings.HasSuffix(out.Path, "."+ext)
		if matches && len(ext) > len(longest) {
			longest = ext
		}
	}
	return longest
}

// scriptChain returns the artifact lines whose scripts must run to make a file with the
// extension ext. Each script takes the result of the next in the chain, so the last runs first.
// The last script takes a file with the extension startExt, which is made without a script. If no
// script makes ext, the chain is empty and startExt is ext.
func (img *Image) scriptChain(ext string) (chain []lexer.Action, startExt string, err error) {
	for {
		makesExt := func(a lexer.Action) bool { return a.Get("ext") == ext }
		scripts := slices.DeleteFunc(img.metadataLines("artifact"), func(a lexer.Action) bool { return !makesExt(a) })
		isCycle := slices.ContainsFunc(chain, makesExt)
		switch {
		case len(scripts) == 0:
			return chain, ext, nil
		case isCycle && ext == "tar": // A script that makes the .tar starts from the tar of the tree.
			return chain, ext, nil
		case len(scripts) > 1:
			return nil, "", scripts[1].Origin().Errorf("the artifact at %s makes .%s too", scripts[0].Origin(), ext)
		case isCycle:
			return nil, "", scripts[0].Origin().Errorf(".%s is made from itself", ext)
		case !img.options.AllowExec:
			return nil, "", errNeedsAllowExec(&scripts[0], "an artifact line")
		}
		chain = append(chain, scripts[0])
		ext = cmp.Or(scripts[0].Get("from"), "tar")
	}
}

// newRun returns an [emit.Run] for the outputs that package emit writes.
func (img *Image) newRun(outputs []emit.Output, o emit.Options) *emit.Run {
	isArtifact := func(out emit.Output) bool { return img.artifactExt(out) != "" }
	return emit.NewRun(slices.DeleteFunc(slices.Clone(outputs), isArtifact), o)
}

// checkDerived refuses an output that is derived from a type that a script makes. For example,
// if a script makes the .raw, users would expect a .qcow2 to hold the same disk. But package emit
// would build the .qcow2 from the tree, without the script.
func (img *Image) checkDerived(run *emit.Run, out emit.Output) error {
	source := run.Source(out)
	// An output is not derived if it has no source image, or if it is the source image itself, as a .raw is.
	if source == "" || source == cmp.Or(emit.TypeOf("."+out.Type), emit.TypeOf(out.Path)) {
		return nil
	}
	for _, a := range img.metadataLines("artifact") {
		if a.Get("ext") == source {
			const text = "this script makes the .%s, so only a script can make %s from it; " +
				"add an artifact line with from=%[1]s"
			return a.Origin().Errorf(text, source, out.Path)
		}
	}
	return nil
}

// checkOutput fails if out cannot be made. It warns of scripts that need a missing program.
func (img *Image) checkOutput(run *emit.Run, out emit.Output, o emit.Options) error {
	ext := img.artifactExt(out)
	if ext == "" {
		err := cmp.Or(img.checkDerived(run, out), run.Check(out))
		// The error for an unknown type ends in a list of types. Add the types that artifact lines make.
		if out.Type == "" && emit.TypeOf(out.Path) == "" && err != nil {
			for _, a := range img.metadataLines("artifact") {
				err = fmt.Errorf("%w, %s", err, a.Get("ext"))
			}
		}
		return err
	}
	chain, start, err := img.scriptChain(ext)
	for _, a := range chain {
		script, err := provision.FindScript(img.store, &a)
		if err != nil {
			return err
		}
		for _, warning := range gardenlinux.MissingPrograms(script) {
			img.options.Warn(a.Payload + " may fail: " + warning)
		}
	}
	if err == nil && chain != nil {
		err = sandbox.CheckHost()
	}
	switch {
	case err != nil:
		return err
	case start == "requirements":
		return img.checkRequirements()
	case findReport(start) != nil:
		return nil
	case emit.TypeOf("."+start) == "":
		return chain[len(chain)-1].Origin().Errorf("nothing makes the .%s that it starts from", start)
	}
	// This path is never written. Its extension tells package emit which type to check.
	input := emit.Output{Path: "." + start}
	return cmp.Or(img.checkDerived(run, input), emit.Check(input, o))
}
