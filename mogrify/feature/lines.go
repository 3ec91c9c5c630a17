package feature

import (
	"context"
	"errors"
	"path/filepath"
	"strconv"

	"mogrify/lexer"
	"mogrify/transform/tree"
)

// Lines returns the stream, in the order in which it takes effect. Its payloads
// are paths from the working directory.
func (s *Set) Lines(ctx context.Context) ([]lexer.Action, error) {
	b, err := s.newBuild(ctx)
	if err != nil {
		return nil, err
	}
	scripts := func(stage string) func(context.Context) error {
		return func(context.Context) error { return b.addScripts(stage) }
	}
	for _, add := range []func(context.Context) error{
		b.addSettings, b.addBootstrap, scripts("early"), b.addPackages, b.addFiles, b.addStats,
		scripts("config"), scripts("late"), b.addExcludes, scripts("post"), b.addPartitions, b.addArtifacts, b.addRequirements,
	} {
		if err := add(ctx); err != nil {
			return nil, err
		}
	}
	return b.lines, nil
}

// add adds a line as [lexer.New] makes it, with a payload unless that is "".
func (b *build) add(kind, payload string, origin lexer.Position, attrs ...string) *lexer.Action {
	a := lexer.New(kind, origin, attrs...)
	a.Payload = payload
	a.Protect()
	b.lines = append(b.lines, a)
	return &b.lines[len(b.lines)-1]
}

func (b *build) addSettings(ctx context.Context) error {
	set := func(name, value string) {
		a := b.add("set", "", lexer.Position{}, "name", name)
		a.Set("value", value) // even if it is empty
		a.Protect()
	}
	set("builder.dir", b.repository())
	if filepath.Base(b.Dir) != "features" {
		set("builder.features", b.Dir)
	}
	for _, v := range b.variables() {
		set("env."+v[0], v[1])
	}
	size, err := b.tempfsSize(ctx)
	set("env.TEMPFS_SIZE", size)
	return err
}

// timestamp returns the time of the build as lines have it, or "".
func (b *build) timestamp() string {
	seconds, err := strconv.ParseInt(b.Timestamp, 10, 64)
	if err != nil {
		return ""
	}
	return tree.FormatTime(seconds)
}

func (b *build) addBootstrap(context.Context) error {
	switch {
	case b.Mirror == "":
	case b.Suite == "":
		return errors.New("there is a mirror, but no suite to take from it; give --version, or add a get_version script")
	default:
		b.add("bootstrap", "", lexer.Position{}, "suite", b.Suite, "mirror", b.Mirror, "keyring", b.Keyring, "arch", b.Arch, "timestamp", b.timestamp())
	}
	return nil
}
