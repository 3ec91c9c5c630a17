package tree

// earlyAttr puts an entry into the uncompressed archive at the start of an initramfs.
const earlyAttr = "cpio.early"

// inheritEarly copies cpio.early=true from the replaced entry, unless the new line sets
// that attribute itself. A replaced microcode file thus stays in the early archive, which
// is the only place where the kernel looks for it.
func (in *Inode) inheritEarly(replaced *Inode) {
	if replaced.Attr(earlyAttr) == "true" && in.Attr(earlyAttr) == "" {
		in.SetAttr(earlyAttr, "true")
	}
}
