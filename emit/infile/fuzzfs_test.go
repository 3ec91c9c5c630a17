package infile_test

import (
	"bytes"
	"encoding/binary"
	"slices"
	"strings"
	"testing"

	"mogrify/emit"
	"mogrify/emit/infile"
	"mogrify/testdata/need"
	"mogrify/testdata/sample"
	"mogrify/transform/tree"
)

// madeBy returns the file named image that a shell script writes.
func madeBy(t testing.TB, script string, args ...string) []byte {
	t.Helper()
	const env = "export E2FSPROGS_FAKE_TIME=1000000000 SOURCE_DATE_EPOCH=1000000000 LC_ALL=C.UTF-8\n"
	dir := t.TempDir()
	shell(t, dir, env+script, args...)
	return readFile(t, dir+"/image")
}

// extScript makes an indexed directory, an extent tree or indirect blocks, unwritten extents, xattrs of each size,
// and syslinux's boot loader.
const extScript = `mkdir -p root/wide root/few; cd root
	seq -f wide/%0120g 20 | xargs touch; echo a > few/a; seq 30 > few/b; ln few/b link; seq 400 > ldlinux.sys
	ln -s short fast; ln -s "$(seq -s / 30)" slow; mkfifo fifo
	for i in 0 3 6 14 17 300; do echo $i | dd of=holes bs=1K seek=$i conv=notrunc; done
	cd ..; printf %300s x > medium; printf %1024s x > long
	printf '\2\0\0\0\1\0\6\0\377\377\377\377\2\0\4\0\7\0\0\0' > acl
	printf '\4\0\4\0\377\377\377\377\20\0\4\0\377\377\377\377\40\0\4\0\377\377\377\377' >> acl
	id=5f0c1a9e-77b2-4c3d-9e41-0a6b8d2c4e10
	mke2fs -qF -b 1024 -N 64 -U $id -E hash_seed=$id -O ^has_journal,^resize_inode $1 -d root image $2
	printf '%s\n' 'ea_set few/a user.a b' 'ea_set -f medium holes trusted.m' 'ea_set -f long few/b user.l' \
		'ea_set -f acl holes system.posix_acl_access' 'fallocate holes 20 22' 'mknod null c 1 3' |
		debugfs -w image
	e2fsck -fyD image || test $? = 1
	sector=$((2 * $(debugfs -R 'bmap ldlinux.sys 0' image)))
	number=$(printf '\\%o' $((sector % 256)) $((sector / 256)))
	printf "\353X\220SYSLINUX$number" | dd of=image conv=notrunc`

// extSeeds has few seeds with checksums, since a checksum rejects a change before the parser sees it.
func extSeeds(t testing.TB) (seeds [][]byte) {
	t.Helper()
	for i, features := range []string{"^metadata_csum", "^metadata_csum,^64bit,^extent", "metadata_csum"} {
		tuning := []string{"size=min", "block-size=1K", "features=^has_journal,^resize_inode," + features}
		seeds = append(seeds, smallImage(t, i, "a.ext4", emit.Options{Tuning: tuning}))
	}
	if need.Missing("mke2fs", "debugfs", "e2fsck") != "" {
		return seeds
	}
	for _, made := range []struct{ flags, size string }{
		{"-t ext2 -I 128", "128K"},
		{"-t ext2 -r 0 -O none", "128K"},
		{"-t ext4 -O ^metadata_csum,inline_data,ea_inode", "128K"},
		{"-t ext4 -O ^metadata_csum,quota,project,large_dir", "160K"},
		{"-t ext4 -O ^metadata_csum,bigalloc -C 2048", "256K"},
		{"-t ext4 -O ^metadata_csum,meta_bg,sparse_super2,^flex_bg -g 256 -E desc_size=1024", "800K"},
		{"-t ext4 -O ^metadata_csum,uninit_bg,casefold -I 512", "160K"},
		{"-t ext4 -O metadata_csum_seed,inline_data,ea_inode", "128K"},
	} {
		seeds = append(seeds, madeBy(t, extScript, made.flags, made.size))
	}
	return seeds
}

// fatScript makes deleted slots, a fragmented file, names of each form, and syslinux's boot loader.
const fatScript = `mkdir -p 'root/Long Directory Name/sub'; seq 400 > gone; seq 900 > ldlinux.sys
	touch root/lower.txt root/ÜBER.TXT 'root/Long Directory Name/grüß dich, in more than one slot.conf'
	mkfs.vfat --invariant -n SEED $1 -C image $2; export MTOOLS_SKIP_CHECK=1
	mcopy -i image gone ::; mcopy -i image gone ::kept; mdel -i image ::gone; mcopy -s -i image ldlinux.sys root/* ::`

func fatSeeds(t testing.TB) [][]byte {
	t.Helper()
	root := tree.NewRoot()
	for i, name := range []string{"UPPER.TXT", "lower.txt", "A name that takes three slots.conf", "ldlinux.sys"} {
		in := &tree.Inode{Kind: tree.File, Time: 1}
		sample.SetContent(in, bytes.Repeat([]byte("text "), 70*i))
		root.Descend(strings.Repeat("dir/", i%3)).Link(name, in)
	}
	seeds := [][]byte{readFile(t, write(t, root, "a.vfat", emit.Options{Tuning: []string{"size=min", "label=SEED"}}))}
	if need.Missing("mkfs.vfat", "mcopy", "mdel") != "" {
		return seeds
	}
	for _, made := range []struct{ flags, kibibytes string }{
		{"-F 12 -s 1 -f 1", "64"}, {"-F 12 -S 4096 -s 1", "256"}, {"-F 16 -s 1", "2200"}, {"-F 32 -s 1", "33400"},
	} {
		seeds = append(seeds, madeBy(t, fatScript, made.flags, made.kibibytes))
	}
	return seeds
}

// pieceSize is the unit in which [fuzzChanges] tells the used parts of an image from the blank ones.
const pieceSize = 32

// usedPieces returns the offsets of the pieces that are not one byte over and over.
func usedPieces(data []byte) (offsets []int) {
	for at := 0; at+pieceSize <= len(data); at += pieceSize {
		if bytes.Count(data[at:at+pieceSize], data[at:at+1]) < pieceSize {
			offsets = append(offsets, at)
		}
	}
	return offsets
}

// fuzzChanges mutates a list of changes to a seed, and not the seed itself. Most of a
// filesystem is blank, and one inserted byte would move all its structures. A change
// has two bytes that choose a used piece, one for the offset from there, and the new byte.
func fuzzChanges(f *testing.F, seeds [][]byte, output string) {
	f.Helper()
	const changeSize = 4
	var used [][]int
	for i, data := range seeds {
		used = append(used, usedPieces(data))
		f.Add(uint8(i), []byte{})
		f.Add(uint8(i), sample.Bytes(sample.Rand(i), 3*changeSize, 256))
	}
	f.Fuzz(func(t *testing.T, number uint8, changes []byte) {
		data, pieces := seeds[int(number)%len(seeds)], used[int(number)%len(seeds)]
		for change := range slices.Chunk(changes[:len(changes)&^(changeSize-1)], changeSize) {
			piece := pieces[int(binary.LittleEndian.Uint16(change))%len(pieces)]
			at := (piece + int(change[2])%(2*pieceSize)) % len(data)
			old := data[at]
			defer func() { data[at] = old }()
			data[at] = change[3]
		}
		if checkRead(t, data) && len(changes)%changeSize == 1 { // Writing is slow, so only some inputs are edited.
			checkRewrite(t, data, output)
		}
	})
}

// checkRewrite writes an image anew with its own settings, which are untrusted too. That
// may be refused, but an image that is written must be readable and have the same names.
func checkRewrite(t *testing.T, data []byte, output string) {
	t.Helper()
	var images infile.Set
	defer images.Close()
	img, err := images.ReadBytes(t.Context(), data)
	sample.Check(t, err)
	for n := range img.Root.Inodes() {
		if n.Kind == tree.File && n.Content.Size > 1<<30 {
			return
		}
	}
	path := t.TempDir() + "/" + output
	staged, err := emit.Stage(t.Context(), img.Root, emit.Output{Path: path}, emit.Options{Settings: img.Settings})
	if err != nil {
		return
	}
	sample.Check(t, staged.Commit())
	written := read(t, path)
	for name := range img.Root.Paths() {
		if n, _ := written.Lookup(name, 0); n == nil {
			t.Errorf("the new image lacks %q", name)
		}
	}
}

func FuzzExt4(f *testing.F) { fuzzChanges(f, extSeeds(f), "a.ext4") }
func FuzzFAT(f *testing.F)  { fuzzChanges(f, fatSeeds(f), "a.vfat") }
