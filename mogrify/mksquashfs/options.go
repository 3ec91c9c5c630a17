package mksquashfs

import "strings"

// An Effect says how mogrify treats an option.
type Effect string

// No option that would change the image is ignored: it works or it is refused.
const (
	Works   Effect = "works"
	Ignored Effect = "ignored"
	Refused Effect = "refused"
)

// An Option is one row of the table of mksquashfs's options.
type Option struct {
	Names  []string // the first is the name by which the code asks for the option
	Value  string   // the name of its argument; "" if it takes none
	Effect Effect
	Help   string // what it does, or why it does nothing
}

// Options returns every option that mksquashfs has, and -print-stream.
func Options() (all []Option) {
	// A row has the form {"NAME,NAME... VALUE", HELP}, where " VALUE" is optional.
	add := func(effect Effect, rows ...[2]string) {
		for _, row := range rows {
			names, value, _ := strings.Cut(row[0], " ")
			all = append(all, Option{strings.Split(names, ","), value, effect, row[1]})
		}
	}
	add(Works, [][2]string{
		{"-print-stream", "print the lines that the call stands for, and write no image"},
		{"-noappend", "replace an image that exists, and do not append to it"},
		{"-root-becomes NAME", "when appending, make the old root this directory of the new one"},

		{"-b SIZE", "the block size, 4K to 1M (default: 128K)"},
		{"-comp NAME", "gzip (default), zstd, xz, lz4 or lzo"},
		{"-Xcompression-level N", "the level of gzip, zstd, lzo, or lz4 with -Xhc"},
		{"-Xwindow-size N", "gzip: only 15, the default"},
		{"-Xstrategy NAME", "gzip: only the strategy named default"},
		{"-Xbcj FILTER,...", "xz: also try these filters"},
		{"-Xdict-size SIZE", "xz: the dictionary, in bytes or as a percentage of the block"},
		{"-Xpreset N", "xz: liblzma's preset, 0 to 9"},
		{"-Xe", "xz: search harder"},
		{"-Xlc N", "xz: the literal context bits"},
		{"-Xlp N", "xz: the literal position bits"},
		{"-Xpb N", "xz: the position bits"},
		{"-Xhc", "lz4: compress harder"},
		{"-Xacceleration N", "lz4: compress faster"},
		{"-Xalgorithm NAME", "lzo: the algorithm"},
		{"-noI,-noInodeCompression", "do not compress inodes, directories and ids"},
		{"-noId,-noIdTableCompression", "do not compress ids"},
		{"-noD,-noDataCompression", "do not compress data blocks"},
		{"-noF,-noFragmentCompression", "do not compress fragments"},
		{"-noX,-noXattrCompression", "do not compress xattrs"},
		{"-no-compression", "compress nothing"},
		{"-no-fragments", "give small files their own blocks"},
		{"-tailends,-always-use-fragments", "pack the ends of large files into fragments (default with -tar)"},
		{"-no-tailends", "give the ends of large files their own blocks"},
		{"-exports", "write the table that NFS needs"},
		{"-no-exports", "leave out the table that NFS needs (default with -tar)"},
		{"-no-sparse", "store blocks of zeros"},
		{"-no-duplicates", "store equal files again"},
		{"-no-hardlinks", "give each name its own inode"},
		{"-sort FILE", "order contents by the lines PATH PRIORITY in FILE, highest first"},
		{"-nopad", "do not pad the image to 4 KiB"},
		{"-offset,-o SIZE", "leave this many bytes before the image"},
		{"-stream", "write the image to standard output"},
		{"-fix IMAGE", "finish an image that mksquashfs has written with -stream; mogrify's images need no fixing"},

		{"-keep-as-directory", "put one source directory in the root, and not its contents"},
		{"-no-strip,-tarstyle", "keep the leading directories of the sources"},
		{"-cpiostyle", "read paths from standard input, one on each line"},
		{"-cpiostyle0", "read paths from standard input, each ended by NUL"},
		{"-tar", "read a tar, which may be compressed, from standard input"},
		{"-ignore-zeros", "continue after the end of a tar, to read concatenated tars"},
		{"-zip", "the sources are zips; if several have a path, the last one wins"},
		{"-numeric-owner", "use a tar's numeric ids, and do not look up its names on the host"},
		{"-default-mode MODE", "the mode of the root (default: 0777, whatever the tar says), " +
			"and of directories that an archive lacks"},
		{"-default-uid USER", "the owner of the root, and of directories that an archive lacks"},
		{"-default-gid GROUP", "the group of the root, and of directories that an archive lacks"},
		{"-dereference", "follow symbolic links, and leave out broken links"},
		{"-deref keep|delete", "follow symbolic links, and keep or delete broken links"},
		{"-deref-path PATH", "follow the links that match this glob"},
		{"-max-depth N", "leave out entries that are more than N levels deep"},
		{"-one-file-system", "make mount points empty directories"},
		{"-one-file-system-x", "leave out mount points"},
		{"-e PATH...", "exclude all the arguments that follow"},
		{"-ef FILE", "exclude the paths in FILE"},
		{"-wildcards", "excludes are globs"},
		{"-regex", "excludes are regular expressions"},

		{"-action,-a ACTION", "apply an action"},
		{"-log-action,-va ACTION", "apply an action, and log its tests"},
		{"-true-action,-ta ACTION", "apply an action, and log its tests where they pass"},
		{"-false-action,-fa ACTION", "apply an action, and log its tests where they fail"},
		{"-action-file,-af FILE", "apply the actions in FILE"},
		{"-log-action-file,-vaf FILE", "apply the actions in FILE, and log their tests"},
		{"-true-action-file,-taf FILE", "apply the actions in FILE, and log their tests where they pass"},
		{"-false-action-file,-faf FILE", "apply the actions in FILE, and log their tests where they fail"},
		{"-p DEFINITION", "add or change an entry by a pseudo definition"},
		{"-pf FILE", "read pseudo definitions from FILE; - is standard input"},
		{"-pd,-pseudo-dir DEFINITION", "create the missing parents of pseudo files from d MODE USER GROUP"},
		{"-pseudo-override", "let pseudo definitions win over the -force options"},

		{"-all-root,-root-owned", "make root the owner and group of everything"},
		{"-force-uid USER", "set every owner"},
		{"-force-gid GROUP", "set every group"},
		{"-force-file-mode MODE", "change the mode of every entry except directories and links"},
		{"-force-dir-mode MODE", "change the mode of every directory"},
		{"-uid-gid-offset N", "add N to every owner and group, at the end"},
		{"-root-mode MODE", "change the mode of the root"},
		{"-root-uid USER", "set the owner of the root"},
		{"-root-gid GROUP", "set the group of the root"},
		{"-root-time TIME", "set the time of the root: seconds, a date, or inode for the newest"},
		{"-inode-time,-all-time TIME", "set the time of every entry"},
		{"-mkfs-time,-fstime TIME", "set the time of the image (default: inode)"},
		{"-repro", "give the image the time of its newest entry, even under SOURCE_DATE_EPOCH"},
		{"-repro-time TIME", "set the time of every entry and of the image"},
		{"-no-xattrs", "leave out all xattrs"},
		{"-xattrs", "keep xattrs (default)"},
		{"-xattrs-exclude REGEX", "leave out the xattrs that match"},
		{"-xattrs-include REGEX", "keep only the xattrs that match"},
		{"-xattrs-add NAME=VALUE", "add an xattr to every entry"},

		{"-processors N", "compress on N cores"},
		{"-mem SIZE", "use fewer cores to stay within SIZE of memory"},
		{"-mem-percent N", "use fewer cores to stay within N% of the cgroup's limit or of the machine's memory"},
		{"-exit-on-error", "fail on a source, an exclude, a sort entry or a pseudo definition that is skipped"},
		{"-quiet", "print no summary"},
		{"-no-progress", "draw no progress bar"},
		{"-percentage", "print the progress as numbers"},
		{"-info", "list the entries"},
		{"-info-file FILE", "list the entries in FILE"},
		{"-version,--version", "print the version"},
		{"-help,-h,--help,-help-all,-ha,-Xhelp", "print this list"},
		{"-help-option,-ho,-help-section,-hs TOPIC", "print this list, whatever the topic"},
		{"-help-comp NAME", "print this list, or fail if there is no such compressor; " +
			"if NAME is list, print the compressors"},
	}...)
	add(Ignored, [][2]string{
		{"-reproducible,-not-reproducible", "every image is reproducible"},
		{"-progress", "a terminal gets a progress bar anyway"},
		{"-no-recovery", "appending is all or nothing, and needs no recovery file"},
		{"-recovery-path NAME", "there is no recovery file"},
		{"-read-queue,-write-queue,-fragment-queue SIZE",
			"the sizes of the queues follow from the cores and from -mem"},
		{"-single-reader", "files are read by the threads that compress them"},
		{"-small-readers,-block-readers,-overcommit N", "there is one thread for each core"},
		{"-throttle,-limit PERCENT", "use nice and ionice"},
		{"-no-pager", "help is never paged"},
		{"-cols N", "help has 79 columns"},
	}...)
	add(Refused, [][2]string{
		{"-recover", "a run that fails leaves the old image, and no recovery file"},
		{"-log", "there is no log of the layout"},
		{"-mem-default", "there is no cache in memory to size"},
	}...)
	return all
}

// byName indexes options by each of their names.
func byName(options []Option) map[string]*Option {
	known := map[string]*Option{}
	for _, o := range options {
		for _, name := range o.Names {
			known[name] = &o
		}
	}
	return known
}
