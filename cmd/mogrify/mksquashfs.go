package main

import (
	"cmp"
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
		about: `Does what mksquashfs 4.7 does. Each of its options either works, is ignored
because it cannot change the image, or is refused.

If IMAGE exists, the sources are appended to its root, unless you give
-noappend. The image keeps its codec, block size and layout options. Other
options and actions apply only to the new entries. If the run fails, IMAGE is
unchanged.

Excludes and actions also work on a tar. -print-stream prints the lines for a
call, and the emit command that writes the same image from those lines.`,
		tables: func() []table { return squashfsOptionTables(mksquashfs.Options()) },
		examples: []example{
			{
				"Pack a root without its logs",
				"mogrify mksquashfs rootfs root.sqfs -noappend -comp zstd -all-root -e var/log",
			},
			{
				"Apply actions to a tar in a pipe",
				"mmdebstrap stable - | mogrify mksquashfs - root.sqfs -tar -action-file slim.act",
			},
			{
				"Turn a call into lines",
				"mogrify mksquashfs rootfs root.sqfs -action-file slim.act -print-stream > root.p5m",
			},
		},
		ownSyntax: true,
	}
	c.setup = func(*pflag.FlagSet) runner { return squashfsRunner(&c, mksquashfs.Parse) }
	return c
}

// squashfsOptionTables returns the help on the options of mksquashfs or sqfstar.
func squashfsOptionTables(options []mksquashfs.Option) []table {
	tables := []table{{title: "Options"}, {title: "Options that are ignored"}, {title: "Options that are refused"}}
	effects := []mksquashfs.Effect{mksquashfs.Works, mksquashfs.Ignored, mksquashfs.Refused}
	for _, o := range options {
		t := &tables[slices.Index(effects, o.Effect)]
		t.rows = append(t.rows, [2]string{strings.TrimSpace(strings.Join(o.Names, ", ") + " " + o.Value), o.Help})
	}
	return append(tables, environmentHelp()...)
}

// squashfsRunner returns the runner of mksquashfs or sqfstar. The argument parse is the function that
// parses the command line of that program.
func squashfsRunner(c *command, parse func([]string, mksquashfs.Env) (*mksquashfs.Call, error)) runner {
	return func(s *session, args []string) error {
		env := mksquashfs.Env{Stdin: s.stdin, Warn: s.warn, Print: func(text string) { _ = s.print(text + "\n") }}
		if slices.Contains(args, "-print-stream") {
			s.beginStream()
		}
		if slices.Contains(args, "-print-stream") || slices.Contains(args, "-stream") { // These write to stdout.
			env.Print = func(text string) { _, _ = fmt.Fprintln(s.stderr, text) }
		}
		reportOnSIGQUIT(s, "reading the sources")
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
			return s.print(c.help(s.commandLine(*c)))
		case call.Version: // Scripts read the first line to learn which options there are.
			return s.print(c.link + " version 4.7.5 (compatible)\n" + versionText())
		case call.Fix != "":
			return mksquashfs.Fix(call.Fix)
		case call.PrintStream:
			return printCall(s, call)
		}
		return writeSquashfs(s, call, env.Print)
	}
}

// reportOnSIGQUIT makes SIGQUIT print what the run is doing, as mksquashfs does.
func reportOnSIGQUIT(s *session, doing string) {
	s.onSIGQUIT.Store(new(func() { s.printMessage(doing) }))
	s.watchSignals()
}

// printCall implements -print-stream. It prints the emit command as a comment, and then the lines.
func printCall(s *session, call *mksquashfs.Call) error {
	lines, err := call.Stream(s.context())
	if err != nil {
		return err
	}
	words := []string{"# mogrify emit"}
	for _, arg := range call.EmitArgs() {
		words = append(words, shellWord(arg))
	}
	if err := s.print(strings.Join(words, " ") + "\n"); err != nil {
		return err
	}
	_, err = lexer.Write(s.out(), lines)
	return err
}

// shellWord quotes arg for a shell if that is needed. It replaces line ends with spaces, since they
// would end the comment in which printCall puts the word.
func shellWord(arg string) string {
	// The characters below '%' include white space, double quotes, # and $. Those above 'z' include braces, |
	// and ~.
	isSpecial := func(r rune) bool { return r < '%' || r > 'z' || strings.ContainsRune("&'()*;<>?[\\]`", r) }
	if !strings.ContainsFunc(arg, isSpecial) {
		return arg
	}
	return singleQuoted(strings.NewReplacer("\n", " ", "\r", " ").Replace(arg))
}

// writeSquashfs scans the sources of a call, writes its image, and prints the summary. The text of print
// operations is passed to printText.
func writeSquashfs(s *session, call *mksquashfs.Call, printText func(text string)) error {
	if call.Output.Path == "-" && isTerminal(s.stdout) {
		return errImageToTerminal
	}
	call.Options.CacheDir = os.Getenv(cacheVariable)
	scanned, lines, err := call.Scan(s.context())
	if err != nil {
		return err
	}
	o := call.Options
	o.Stdout = s.stdout
	options := mogrify.Options{
		AllowExec: true,
		HostNames: true,
		BlockSize: o.BlockSize,
		LiveFiles: true,
		Stdin:     s.stdin,
		Protect:   call.Read(), // No output may replace a file that the call reads, such as an action file.
		Print:     printText,
		Spooling:  emit.Spooling([]emit.Output{call.Output}, o),
	}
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
	reportOnSIGQUIT(s, "writing "+call.Output.Path)
	summaries, err := s.emitWithProgress(img, []emit.Output{call.Output}, o, !call.NoProgress)
	if err != nil || call.Quiet {
		return err
	}
	return s.print(squashfsSummary(call, summaries[0]))
}

// squashfsSummary returns the lines of mksquashfs's summary that scripts are known to read.
func squashfsSummary(call *mksquashfs.Call, summary emit.Summary) string {
	var text strings.Builder
	o := &call.Options
	if o.Appending {
		fmt.Fprintf(&text, "Appended to the existing filesystem on %s; -noappend would have replaced it\n",
			call.Output.Path)
	}
	fmt.Fprintf(&text, "Squashfs 4.0 filesystem, %s compressed, data block size %d\n",
		o.Compression, cmp.Or(o.BlockSize, emit.DefaultBlockSize))
	kibibytes := float64(summary.Size) / 1024
	fmt.Fprintf(&text, "Filesystem size %.2f Kbytes (%.2f Mbytes)\n", kibibytes, kibibytes/1024)
	fmt.Fprintf(&text, "Number of duplicate files found %d\n", summary.Duplicates)
	return text.String()
}

// printPercentage implements -percentage. It returns a progress function that prints each percentage once.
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

// listEntries returns the text of -info, in the words of mksquashfs. When appending, it lists only new entries.
func listEntries(root *tree.Node) (text []byte) {
	kinds := map[tree.Kind]string{
		tree.Dir: "directory", tree.Symlink: "symbolic link",
		tree.Char: "character device", tree.Block: "block device",
		tree.Fifo: "fifo", tree.Socket: "unix domain socket",
	}
	suffixes := map[*tree.Inode]string{} // mksquashfs prints LINK after every name of a file but the first.
	for where, n := range root.Paths() {
		if n.Sealed { // The entry was in the image before this run appended to it.
			continue
		}
		where = path.Clean("/" + where)
		if n.Kind == tree.File {
			text = fmt.Appendf(text, "file %s, uncompressed size %d bytes %s\n",
				where, n.Content.Size, suffixes[n.Inode])
			suffixes[n.Inode] = "LINK"
		} else {
			text = fmt.Appendf(text, "%s %s\n", kinds[n.Kind], where)
		}
	}
	return text
}
