package feature

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"sync/atomic"
	"time"

	"mvdan.cc/sh/v3/expand"
	"mvdan.cc/sh/v3/interp"
	"mvdan.cc/sh/v3/syntax"

	"mogrify/lexer"
	"mogrify/mogrify/internal/provision"
)

// expandShellWords expands a line of a package list as bash expands the arguments of
// echo, but without matching file names. An unset variable is an error.
func expandShellWords(ctx context.Context, line string, env expand.Environ) (_ []string, err error) {
	// The shell library panics on some mistakes in the line, such as $(shift -1).
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("the shell cannot expand this line: %v", cause)
		}
	}()
	const maxBrackets = 200 // The parser recurses for each bracket.
	if strings.Count(line, "(")+strings.Count(line, "{") > maxBrackets {
		return nil, fmt.Errorf("the line has more than the limit of %d brackets", maxBrackets)
	}
	var words []*syntax.Word
	for word, err := range syntax.NewParser().WordsSeq(strings.NewReader(lexer.ToUTF8(lexer.Trim(line)))) {
		if parseErr, ok := errors.AsType[syntax.ParseError](err); ok {
			err = errors.New(parseErr.Text) // The parser's position would always say line 1.
		}
		if err != nil {
			return nil, fmt.Errorf("not shell words: %w", err)
		}
		if err := checkShellWord(word); err != nil {
			return nil, err
		}
		words = append(words, word)
	}
	config := &expand.Config{
		Env:      env,
		NoUnset:  true,
		CmdSubst: func(w io.Writer, c *syntax.CmdSubst) error { return runBuiltins(ctx, w, c.Stmts, env) },
		ProcSubst: func(*syntax.ProcSubst) (string, error) {
			return "", errors.New("a package list cannot start processes")
		},
	}
	expanded, err := expand.Fields(config, words...)
	if unset, ok := errors.AsType[expand.UnsetParameterError](err); ok {
		name := unset.Node.Param.Value
		return nil, fmt.Errorf("$%s is not set; a package list has $arch and the BUILDER_ variables", name)
	}
	return expanded, err
}

// checkShellWord refuses two forms that the parser accepts. The output of a background command would
// depend on timing, and the expander panics unless the operator in ${NAME@OPERATOR} is plain text.
func checkShellWord(word *syntax.Word) (err error) {
	syntax.Walk(word, func(node syntax.Node) bool {
		switch n := node.(type) {
		case *syntax.Stmt:
			if n.Background {
				err = errors.New("a package list cannot run a command in the background")
			}
		case *syntax.ParamExp:
			if n.Exp != nil && n.Exp.Op == syntax.OtherParamOps && (n.Exp.Word == nil || n.Exp.Word.Lit() == "") {
				err = errors.New("the operator in ${NAME@OPERATOR} must be a single letter")
			}
		}
		return err == nil
	})
	return err
}

// runBuiltins runs the commands of a command substitution, and writes their output to
// w. The commands can neither start a program nor redirect to any file other than /dev/null.
func runBuiltins(ctx context.Context, w io.Writer, commands []*syntax.Stmt, env expand.Environ) error {
	const maxCalls = 10000
	errTimeout := errors.New("the commands run for longer than the limit of 2 s")
	ctx, stopTimer := context.WithTimeoutCause(ctx, 2*time.Second, errTimeout)
	defer stopTimer()

	// An error from a handler would end only the current subshell, so abort cancels the context too.
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	abort := func(format string, args ...any) error {
		cancel(fmt.Errorf(format, args...))
		return context.Cause(ctx)
	}

	var calls atomic.Int32
	countCall := func(_ context.Context, args []string) ([]string, error) {
		if calls.Add(1) > maxCalls {
			return nil, abort("the line runs more than the limit of %d commands", maxCalls)
		}
		return args, nil
	}
	refusePrograms := func(interp.ExecHandlerFunc) interp.ExecHandlerFunc {
		return func(_ context.Context, args []string) error {
			return abort("a package list can use only the shell's builtins, and %s is not a builtin", args[0])
		}
	}
	openOnlyDevNull := func(ctx context.Context, path string, flag int, perm fs.FileMode) (io.ReadWriteCloser, error) {
		if path == os.DevNull {
			return interp.DefaultOpenHandler()(ctx, path, flag, perm)
		}
		return nil, abort("a package list cannot open %s", path)
	}

	var stdout provision.LimitedBuffer
	shell, err := interp.New(
		interp.Env(env),
		interp.Dir("/"),
		interp.Params("-f"), // The option -f turns off the matching of file names.
		interp.StdIO(nil, &stdout, io.Discard),
		interp.CallHandler(countCall),
		interp.ExecHandlers(refusePrograms),
		interp.OpenHandler(openOnlyDevNull),
	)
	if err != nil {
		return err
	}
	err = shell.Run(ctx, &syntax.File{Stmts: commands})
	// An exit status is not an error, because $([ $arch = amd64 ] && echo x) exits with 1 on arm64.
	if _, isStatus := errors.AsType[interp.ExitStatus](err); isStatus {
		err = nil
	}
	output, errTooLong := stdout.Bytes()
	if err := cmp.Or(context.Cause(ctx), errTooLong, err); err != nil {
		return err
	}
	_, err = w.Write(output)
	return err
}
