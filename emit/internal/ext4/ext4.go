// Package ext4 writes a tree as an ext4 filesystem, with mke2fs and debugfs. It
// needs no root and no mount, since debugfs edits the image as a file.
package ext4

import (
	"context"
	"fmt"
	"math"
	"os"
	"strings"

	"mogrify/emit/internal/tool"
	"mogrify/transform/tree"
)

// Tools are the programs that [Write] runs.
var Tools = []string{"mke2fs", "debugfs", "tune2fs"}

const (
	blockSize = 4096
	inodeSize = 256
)

// The sizes of journal that mke2fs makes.
const (
	MinJournal = 1024 * blockSize
	MaxJournal = 10_240_000 * blockSize
)

// config stands in for the host's mke2fs.conf, whose features vary.
const config = `[defaults]
base_features = sparse_super,large_file,filetype,resize_inode,dir_index,ext_attr
default_mntopts = acl,user_xattr
enable_periodic_fsck = 0
inode_ratio = 16384
[fs_types]
ext4 = {
	features = has_journal,extent,huge_file,flex_bg,metadata_csum,64bit,dir_nlink,extra_isize
}
default = {
}
`

// Options describe the filesystem.
type Options struct {
	Offset, Size int64 // of the filesystem in its file
	Label, UUID  string
	Quotas       []string // of usrquota, grpquota and prjquota
	Journal      int64    // bytes, in whole MiB; 0 lets mke2fs choose
	Time         int64
	Lose         func(n *tree.Node, what string)
}

// Needs returns about how many bytes root takes, with its inodes.
func Needs(root *tree.Node) (size int64) {
	for n := range root.All() {
		size += int64(12 + len(n.Name()))
	}
	for n := range root.Inodes() {
		if len(n.Xattrs()) > 0 {
			size += blockSize
		}
		size += inodeSize
		switch {
		case n.Kind == tree.File:
			size += (n.Content.Size + blockSize - 1) &^ (blockSize - 1)
		case n.Kind == tree.Dir || len(n.Source) >= 60: // a shorter link fits in its inode
			size += blockSize
		}
	}
	return size
}

// Write makes a filesystem in the file image, which must hold zeros there. The
// tree must have passed [Limits].
func Write(ctx context.Context, image string, root *tree.Node, o Options) error {
	work, err := tool.NewWorkdir(image)
	if err != nil {
		return err
	}
	defer work.Close()
	if err := os.WriteFile(work.Path("config"), []byte(config), 0o600); err != nil {
		return err
	}
	now := o.Time
	if now < 1 || now > math.MaxInt32 { // to e2fsprogs 0 means the clock, and it writes its own times in 32 bits
		now = 1
	}
	work.Env = []string{"MKE2FS_CONFIG=config", fmt.Sprint("E2FSPROGS_FAKE_TIME=", now)}

	if o.Size < blockSize { // 0 blocks would mean the whole file
		return tool.ErrFull
	}
	if _, err := work.Run(ctx, "mke2fs", o.arguments(root)...); err != nil {
		return tool.Full(err, "Not enough space", "too big for", "Could not allocate", "too many inodes", "Cannot create filesystem with requested number")
	}
	stop := flushMeanwhile(image)
	defer stop()
	inImage := fmt.Sprint(tool.Image, "?offset=", o.Offset)
	p := &populator{script: script{ctx: ctx, work: work, image: inImage}, lose: o.Lose, now: now}
	if err := p.populate(root); err != nil {
		return err
	}
	// Last, so that tune2fs counts what is there.
	if o.Quotas != nil {
		_, err = work.Run(ctx, "tune2fs", "-Q", strings.Join(o.Quotas, ","), inImage)
	}
	return tool.Full(err, "Could not allocate")
}

// arguments are those of mke2fs.
func (o *Options) arguments(root *tree.Node) []string {
	inodes := int64(0)
	for range root.Inodes() {
		inodes++
	}
	args := []string{
		"-q", "-F", "-t", "ext4", "-T", "default", "-b", fmt.Sprint(blockSize), "-I", fmt.Sprint(inodeSize),
		"-N", fmt.Sprint(max(o.Size/16384, inodes+inodes/4+64)), "-L", o.Label, "-U", o.UUID,
		"-E", fmt.Sprintf("root_owner=0:0,nodiscard,lazy_itable_init=1,lazy_journal_init=1,hash_seed=%s,offset=%d", o.UUID, o.Offset),
	}
	if o.Journal != 0 {
		args = append(args, "-J", fmt.Sprint("size=", o.Journal>>20))
	}
	return append(args, tool.Image, fmt.Sprint(o.Size/blockSize))
}
