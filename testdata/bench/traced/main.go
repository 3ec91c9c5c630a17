// Traced does what mogrify emit does, from the scan to the rename, and writes an
// execution trace with CPU samples for make bench. The product marks each task that
// any core may take as a region of the trace.
//
//	traced TRACE [OPTION]... -o OUT DIR
package main

import (
	"context"
	"errors"
	"log"
	"os"
	"runtime"
	"runtime/debug"
	"runtime/trace"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/mogrify"
)

func main() {
	if err := run(); err != nil {
		log.Fatal(err)
	}
}

func run() error {
	var o emit.Options
	output := pflag.StringP("output", "o", "", "")
	pflag.StringVar(&o.Compression, "comp", "", "")
	pflag.IntVar(&o.Level, "level", 0, "")
	pflag.Parse()
	if pflag.NArg() != 2 {
		return errors.New("usage: traced TRACE [OPTION]... -o OUT DIR")
	}
	debug.SetGCPercent(40) // The command does the same.

	f, err := os.Create(pflag.Arg(0))
	if err != nil {
		return err
	}
	if err := trace.Start(f); err != nil {
		return err
	}
	runtime.SetCPUProfileRate(250) // The samples go into the trace. Few kernels tick more often.
	err = write(context.Background(), pflag.Arg(1), *output, o)
	runtime.SetCPUProfileRate(0)
	trace.Stop()
	return errors.Join(err, f.Close())
}

func write(ctx context.Context, dir, output string, o emit.Options) error {
	img, err := mogrify.Resolve(ctx, mogrify.Input{Files: []string{dir}}, mogrify.Options{})
	if err != nil {
		return err
	}
	defer img.Close()
	_, err = img.Emit(ctx, []emit.Output{{Path: output}}, o)
	return err
}
