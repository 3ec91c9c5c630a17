package tree

// earlyAttr puts an entry into the uncompressed archive at the start of an initramfs.
const earlyAttr = "cpio.early"

// inheritEarly keeps an entry in the early archive if the entry that it replaces was
// there, unless the new line says otherwise. The kernel would not find microcode anywhere
// else.
func (in *Inode) inheritEarly(replaced *Inode) {
	if replaced.Attr(earlyAttr) == "true" && in.Attr(earlyAttr) == "" {
		in.SetAttr(earlyAttr, "true")
	}
}
