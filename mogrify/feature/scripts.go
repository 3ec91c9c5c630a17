package feature

import (
	"context"
	"fmt"
	"os"
	"path/filepath"
	"strings"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

// addStageScripts adds a script line for the file exec.STAGE of each feature.
func (b *build) addStageScripts(stage string) error {
	for _, path := range b.filesNamed("exec." + stage) {
		if err := b.addScriptLine("script", path, "stage", stage); err != nil {
			return err
		}
	}
	return nil
}

// addScriptLine adds a script line or an artifact line for the script at path, and
// checks that the script can be run.
func (b *build) addScriptLine(lineType, path string, attrs ...string) error {
	featureName := filepath.Base(filepath.Dir(path))
	// With surroundings=builder, the script runs in the environment that the builder would give it.
	attrs = append(attrs, "surroundings", "builder", "feature", featureName)
	b.addLine(lineType, path, lexer.Position{File: path, Line: 1}, attrs...)
	return provision.CheckScript(path)
}

// addArtifacts adds an artifact line for each image script and convert script. Like
// the builder, it ignores a script that is empty.
func (b *build) addArtifacts(context.Context) error {
	scriptByExt := map[string]string{}
	for _, f := range b.ordered {
		entries, err := os.ReadDir(f.dir)
		if err != nil {
			return err
		}
		for _, e := range entries {
			outputExt, inputExt := parseArtifactName(e.Name())
			if outputExt == "" {
				continue
			}
			path := filepath.Join(f.dir, e.Name())
			if info, err := os.Stat(path); err == nil && (info.IsDir() || info.Size() == 0) {
				continue
			}
			if other := scriptByExt[outputExt]; other != "" {
				return fmt.Errorf("%s and %s both make .%s", other, path, outputExt)
			}
			scriptByExt[outputExt] = path
			if err := b.addScriptLine("artifact", path, "ext", outputExt, "from", inputExt); err != nil {
				return err
			}
		}
	}
	return nil
}

// parseArtifactName returns the extensions of the output and the input of an image
// script or a convert script. For any other file name, outputExt is empty.
//
//	image        makes .raw from .tar
//	image.A      makes .A from .tar
//	convert.A    makes .A from .raw
//	convert.A~B  makes .A from .B
func parseArtifactName(name string) (outputExt, inputExt string) {
	verb, rest, _ := strings.Cut(name, ".")
	isBackup := strings.HasSuffix(rest, "~")
	switch {
	case name == "image":
		return "raw", "tar"
	case verb == "image" && !strings.Contains(rest, "~"):
		return rest, "tar"
	case verb != "convert" || isBackup:
		return "", ""
	case strings.Contains(rest, "~"):
		outputExt, inputExt, _ = strings.Cut(rest, "~")
		return outputExt, inputExt
	default:
		return rest, "raw"
	}
}
