package tree

// earlyAttr puts an entry into the uncompressed archive at the start of an initramfs.
const earlyAttr = "cpio.early"

// inheritEarly keeps an entry early if the one that it replaces was, unless its line
// says otherwise. The kernel would not find microcode anywhere else.
func (in *Inode) inheritEarly(replaced *Inode) {
	if replaced.Attr(earlyAttr) == "true" && in.Attr(earlyAttr) == "" {
		in.SetAttr(earlyAttr, "true")
	}
}
