package feature

import (
	"context"
	"errors"
	"path/filepath"
	"strconv"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// Lines returns the lines of the features, in the order in which they take effect.
// A relative payload path is relative to the working directory.
func (s *Set) Lines(ctx context.Context) ([]lexer.Action, error) {
	b, err := s.newBuild(ctx)
	if err != nil {
		return nil, err
	}
	addScripts := func(stage string) func(context.Context) error {
		return func(context.Context) error { return b.addStageScripts(stage) }
	}
	steps := []func(context.Context) error{
		b.addSettings,
		b.addBootstrap,
		addScripts("early"),
		b.addPackages,
		b.addFiles,
		b.addStatRules,
		addScripts("config"),
		addScripts("late"),
		b.addExcludeRules,
		addScripts("post"),
		b.addPartitions,
		b.addArtifacts,
		b.addRequirements,
	}
	for _, step := range steps {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	return b.lines, nil
}

// addLine appends a line to the output and returns it. The payload may be empty.
// The other arguments are those of [lexer.New].
func (b *build) addLine(lineType, payload string, origin lexer.Position, attrs ...string) *lexer.Action {
	line := lexer.New(lineType, origin, attrs...)
	line.Payload = payload
	line.Protect() // The payload may need escaping too.
	b.lines = append(b.lines, line)
	return &b.lines[len(b.lines)-1]
}

// addSetting appends a set line. Unlike addLine, addSetting keeps a value that is empty.
func (b *build) addSetting(name string, values ...string) {
	line := b.addLine("set", "", lexer.Position{}, "name", name)
	line.Add("value", values...)
	line.Protect()
}

// addSettings adds the set lines that give scripts the repository and their variables.
func (b *build) addSettings(ctx context.Context) error {
	b.addSetting("builder.dir", b.repository())
	// Scripts look for the features in the repository's "features" directory, unless a setting names another.
	if filepath.Base(b.Dir) != "features" {
		b.addSetting("builder.features", b.Dir)
	}
	for _, v := range b.variables() {
		b.addSetting("env."+v.name, v.value)
	}
	size, err := b.tempfsSize(ctx)
	b.addSetting("env.TEMPFS_SIZE", size)
	return err
}

// timestampAttr returns the time of the build as the value of a timestamp attribute.
// It returns "" if the build has no timestamp.
func (b *build) timestampAttr() string {
	seconds, err := strconv.ParseInt(b.Timestamp, 10, 64)
	if err != nil {
		return ""
	}
	return tree.FormatTime(seconds)
}

// addBootstrap adds the bootstrap line, if there is a mirror.
func (b *build) addBootstrap(context.Context) error {
	if b.Mirror == "" {
		return nil
	}
	if b.Suite == "" {
		return errors.New("there is a mirror, but no suite to take from it; " +
			"give --version, or add a get_version script")
	}
	b.addLine("bootstrap", "", lexer.Position{},
		"suite", b.Suite, "mirror", b.Mirror, "keyring", b.Keyring, "arch", b.Arch, "timestamp", b.timestampAttr())
	return nil
}
