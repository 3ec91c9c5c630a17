package feature

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/interp"
	"mvdan.cc/sh/v3/syntax"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

// Packages returns the packages to install, sorted.
func (s *Set) Packages(ctx context.Context) ([]string, error) {
	b, err := s.newBuild(ctx)
	if err != nil {
		return nil, err
	}
	packages, err := b.packages(ctx)
	return slices.Sorted(maps.Keys(packages)), err
}

// packages returns the first line that asks for each package.
func (b *build) packages(ctx context.Context) (map[string]lexer.Position, error) {
	env := expand.ListEnviron(append(b.environment(), "arch="+b.Arch)...)
	packages := map[string]lexer.Position{}
	err := b.eachLine("pkg.include", func(line string, pos lexer.Position) error {
		names, err := packageNames(ctx, line, env)
		for _, name := range names {
			packages[name] = cmp.Or(packages[name], pos)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	return packages, b.eachLine("pkg.exclude", func(line string, _ lexer.Position) error {
		names, err := packageNames(ctx, line, env)
		for _, name := range names {
			delete(packages, name)
		}
		return err
	})
}

func (b *build) addPackages(ctx context.Context) error {
	packages, err := b.packages(ctx)
	for _, name := range slices.Sorted(maps.Keys(packages)) {
		b.add("package", "", packages[name], "name", name)
	}
	if err == nil && len(packages) > 0 && b.Mirror == "" {
		b.Warn("there are packages, but neither get_repo nor --mirror names their source, so the stream has no bootstrap line")
	}
	return err
}

// packageNames expands a line as bash expands the arguments of echo.
func packageNames(ctx context.Context, line string, env expand.Environ) (names []string, err error) {
	const mostBrackets = 200 // the parser recurses for each
	if strings.Count(line, "(")+strings.Count(line, "{") > mostBrackets {
		return nil, fmt.Errorf("the line has more than the limit of %d brackets", mostBrackets)
	}
	var words []*syntax.Word
	for word, err := range syntax.NewParser().WordsSeq(strings.NewReader(lexer.ToUTF8(lexer.Trim(line)))) {
		if bad, ok := errors.AsType[syntax.ParseError](err); ok {
			err = errors.New(bad.Text)
		}
		if err != nil {
			return nil, fmt.Errorf("not shell words: %w", err)
		}
		words = append(words, word)
	}
	substitute := func(w io.Writer, c *syntax.CmdSubst) error { return runBuiltins(ctx, w, c.Stmts, env) }
	refuse := func(*syntax.ProcSubst) (string, error) {
		return "", errors.New("a package list cannot start processes")
	}
	expanded, err := expand.Fields(&expand.Config{Env: env, NoUnset: true, CmdSubst: substitute, ProcSubst: refuse}, words...)
	if unset, ok := errors.AsType[expand.UnsetParameterError](err); ok {
		return nil, fmt.Errorf("$%s is not set; a package list has $arch and the BUILDER_ variables", unset.Node.Param.Value)
	} else if err != nil {
		return nil, err
	}
	text, _, _ := strings.Cut(strings.Join(expanded, " "), "#") // a comment needs no blank before it
	for name := range strings.FieldsSeq(text) {
		if err := provision.CheckPackage(name); err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	return names, nil
}

// runBuiltins runs the commands in a $( ), with neither programs nor files.
func runBuiltins(ctx context.Context, w io.Writer, commands []*syntax.Stmt, env expand.Environ) error {
	const mostCalls = 10000
	ctx, cancel := context.WithTimeoutCause(ctx, 2*time.Second, errors.New("the commands run for longer than the limit of 2 s"))
	defer cancel()
	ctx, fail := context.WithCancelCause(ctx) // an error alone would not leave a subshell
	defer fail(nil)
	stop := func(format string, args ...any) error {
		fail(fmt.Errorf(format, args...))
		return context.Cause(ctx)
	}
	var calls atomic.Int32
	var output provision.Answer
	shell, err := interp.New(interp.Env(env), interp.Dir("/"), interp.Params("-f"), interp.StdIO(nil, &output, io.Discard),
		interp.CallHandler(func(_ context.Context, args []string) ([]string, error) {
			if calls.Add(1) > mostCalls {
				return nil, stop("the line runs more than the limit of %d commands", mostCalls)
			}
			return args, nil
		}),
		interp.ExecHandlers(func(interp.ExecHandlerFunc) interp.ExecHandlerFunc {
			return func(_ context.Context, args []string) error {
				return stop("a package list can use only the shell's builtins, and %s is none", args[0])
			}
		}),
		interp.OpenHandler(func(ctx context.Context, path string, flag int, perm fs.FileMode) (io.ReadWriteCloser, error) {
			if path == os.DevNull {
				return interp.DefaultOpenHandler()(ctx, path, flag, perm)
			}
			return nil, stop("a package list cannot open %s", path)
		}))
	if err != nil {
		return err
	}
	err = shell.Run(ctx, &syntax.File{Stmts: commands})
	if _, exited := errors.AsType[interp.ExitStatus](err); exited { // as in $([ $arch = amd64 ] && echo x)
		err = nil
	}
	text, tooLong := output.Bytes()
	if err := cmp.Or(context.Cause(ctx), tooLong, err); err != nil {
		return err
	}
	_, err = w.Write(text)
	return err
}
