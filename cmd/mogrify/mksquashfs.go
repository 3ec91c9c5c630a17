package main

import (
	"cmp"
	"errors"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"
	"sync"

	"github.com/spf13/pflag"

	"mogrify/emit"
	"mogrify/lexer"
	"mogrify/mogrify"
	"mogrify/mogrify/mksquashfs"
	"mogrify/transform/tree"
)

func mksquashfsCommand() command {
	c := command{
		name:    "mksquashfs",
		link:    "mksquashfs",
		usage:   "SOURCE... IMAGE [OPTION]... [-e PATH...]",
		summary: "take the command line of mksquashfs",
		about: `Does what mksquashfs 4.7 would, by way of scan, actions and emit. An option
works, or makes no difference to the image and is ignored, or is refused.

An IMAGE that exists is appended to, at its root, unless -noappend is given. It
keeps its codec, block size and layout options, and options and actions touch
only the new entries. A run that fails leaves it as it was.

Excludes and actions work on a tar too. -print-stream shows the lines that a
call stands for, with the emit command that writes the same image from them.`,
		tables: func() []table { return optionTables(mksquashfs.Options()) },
		examples: []example{
			{"Pack a root without its logs", "mogrify mksquashfs rootfs root.sqfs -noappend -comp zstd -all-root -e var/log"},
			{"Apply actions to a tar in a pipe", "mmdebstrap stable - | mogrify mksquashfs - root.sqfs -tar -action-file slim.act"},
			{"Turn a call into lines", "mogrify mksquashfs rootfs root.sqfs -action-file slim.act -print-stream > root.p5m"},
		},
		ownSyntax: true,
	}
	c.setup = func(*pflag.FlagSet) runner { return squashfsRunner(&c, mksquashfs.Parse) }
	return c
}

func optionTables(options []mksquashfs.Option) []table {
	tables := []table{{title: "Options"}, {title: "Options that are ignored"}, {title: "Options that are refused"}}
	for _, o := range options {
		t := &tables[map[mksquashfs.Effect]int{mksquashfs.Ignored: 1, mksquashfs.Refused: 2}[o.Effect]]
		t.rows = append(t.rows, [2]string{strings.TrimSpace(strings.Join(o.Names, ", ") + " " + o.Value), o.Help})
	}
	return append(tables, environment()...)
}

// squashfsRunner runs c, whose command line parse reads.
func squashfsRunner(c *command, parse func([]string, mksquashfs.Env) (*mksquashfs.Call, error)) runner {
	return func(s *session, args []string) error {
		env := mksquashfs.Env{Stdin: s.stdin, Warn: s.warn, Print: func(text string) { _ = s.print(text + "\n") }}
		if slices.Contains(args, "-print-stream") {
			s.beginStream()
		}
		if slices.Contains(args, "-print-stream") || slices.Contains(args, "-stream") { // which need stdout
			env.Print = func(text string) { _, _ = fmt.Fprintln(s.stderr, text) }
		}
		answerQuit(s, "reading the sources")
		var err error
		if env.Epoch, err = sourceDateEpoch(); err != nil {
			return err
		}
		call, err := parse(args, env)
		if err != nil {
			return err
		}
		defer call.Close()
		switch {
		case call.Help:
			return s.print(c.help(s.title(*c)))
		case call.Version: // scripts read the first line to learn which options there are
			return s.print(c.link + " version 4.7.5 (compatible)\n" + versionText())
		case call.Fix != "":
			return mksquashfs.Fix(call.Fix)
		case call.PrintStream:
			return printCall(s, call)
		}
		return writeSquashfs(s, call, env.Print)
	}
}

// answerQuit has SIGQUIT ask what the run is doing, as it does of mksquashfs.
func answerQuit(s *session, doing string) {
	s.status.Store(new(func() { s.say(doing) }))
	s.watchSignals()
}

// printCall is -print-stream.
func printCall(s *session, call *mksquashfs.Call) error {
	lines, err := call.Stream(s.context())
	if err != nil {
		return err
	}
	words := []string{"# mogrify emit"}
	for _, arg := range call.EmitArgs() {
		if strings.ContainsFunc(arg, func(r rune) bool { return r < '%' || r > 'z' || strings.ContainsRune("&'()*;<>?[\\]`", r) }) {
			arg = "'" + strings.NewReplacer("'", `'\''`, "\n", " ", "\r", " ").Replace(arg) + "'"
		}
		words = append(words, arg)
	}
	if err := s.print(strings.Join(words, " ") + "\n"); err != nil {
		return err
	}
	_, err = lexer.Write(s.out(), lines)
	return err
}

func writeSquashfs(s *session, call *mksquashfs.Call, log func(text string)) error {
	if call.Output.Path == "-" && isTerminal(s.stdout) {
		return errors.New("an image does not go to a terminal; redirect standard output")
	}
	call.Options.CacheDir = os.Getenv(cacheVariable)
	scanned, lines, err := call.Scan(s.context())
	if err != nil {
		return err
	}
	o := call.Options
	o.Stdout = s.stdout
	options := mogrify.Options{AllowExec: true, HostNames: true, BlockSize: o.BlockSize, LiveFiles: true, Stdin: s.stdin, Protect: call.Read(), Print: log}
	options.Spooling = emit.Spooling([]emit.Output{call.Output}, o)
	if call.InfoFile != "" {
		list := func(img *mogrify.Image) []byte { return listEntries(img.Root()) }
		options.Companions = []mogrify.Companion{{Path: call.InfoFile, Text: list}}
	}
	img, err := s.resolve(mogrify.Input{Image: scanned, Actions: lines}, options)
	if err != nil {
		return err
	}
	defer img.Close()
	if call.Percentage {
		o.Progress = printPercentage(s)
	}
	answerQuit(s, "writing "+call.Output.Path)
	summaries, err := s.emit(img, []emit.Output{call.Output}, o, !call.NoProgress)
	if err != nil || call.Quiet {
		return err
	}
	if o.Appending {
		_ = s.print(fmt.Sprintf("Appended to the existing filesystem on %s; -noappend would have replaced it\n", call.Output.Path))
	}
	size := float64(summaries[0].Size) / 1024
	return s.print(fmt.Sprintf("Squashfs 4.0 filesystem, %s compressed, data block size %d\nFilesystem size %.2f Kbytes (%.2f Mbytes)\nNumber of duplicate files found %d\n",
		o.Compression, cmp.Or(o.BlockSize, emit.DefaultBlockSize), size, size/1024, summaries[0].Duplicates))
}

// printPercentage returns a function that prints each percentage once.
func printPercentage(s *session) func(output string, done, total int64) {
	var mu sync.Mutex
	shown := int64(-1)
	return func(_ string, done, total int64) {
		mu.Lock()
		defer mu.Unlock()
		if percent := done * 100 / max(total, 1); percent > shown {
			shown = percent
			_ = s.print(fmt.Sprintln(percent))
		}
	}
}

// listEntries is the text of -info, in the words of mksquashfs. It has only what is new.
func listEntries(root *tree.Node) (text []byte) {
	kinds := map[tree.Kind]string{
		tree.Dir: "directory", tree.Symlink: "symbolic link", tree.Char: "character device", tree.Block: "block device",
		tree.Fifo: "fifo", tree.Socket: "unix domain socket",
	}
	seen := map[*tree.Inode]string{}
	for where, n := range root.Paths() {
		if n.Sealed {
			continue
		}
		where = path.Clean("/" + where)
		if n.Kind == tree.File {
			text = fmt.Appendf(text, "file %s, uncompressed size %d bytes %s\n", where, n.Content.Size, seen[n.Inode])
			seen[n.Inode] = "LINK"
		} else {
			text = fmt.Appendf(text, "%s %s\n", kinds[n.Kind], where)
		}
	}
	return text
}
