// Package devnum packs a device's major and minor numbers into the 32 bits in
// which Linux filesystems store them: new_encode_dev in include/linux/kdev_t.h.
package devnum

// Majors and Minors are how many different major and minor numbers Linux has.
const (
	Majors = 1 << 12
	Minors = 1 << 20
)

// Encode returns the stored form. From the lowest bit up, it has the low 8 bits of the minor, the
// 12 bits of the major, and the high 12 bits of the minor.
func Encode(major, minor uint32) uint32 { return minor&0xff | major<<8 | (minor&^0xff)<<12 }

// Decode is the inverse of [Encode].
func Decode(stored uint32) (major, minor uint32) {
	return stored >> 8 & (Majors - 1), stored&0xff | stored>>12&^0xff
}
