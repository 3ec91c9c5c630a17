package ext4

import "math/bits"

// defaultHashSeed returns the bytes of "mogrify ext4 dir". The seed cannot be derived from the
// UUID: the size of a directory depends on the order of its hashes and is needed for planning,
// while the UUID may be known only after the contents have been written.
func defaultHashSeed() [4]uint32 { return [4]uint32{0x72676f6d, 0x20796669, 0x34747865, 0x72696420} }

// hashName returns the hash by which an index finds a name: half MD4, over bytes
// that are taken as unsigned. Its lowest bit is 0.
func hashName(name string, seed [4]uint32) uint32 {
	const bytesPerStep, endOfDirectory = 32, 0xfffffffe
	state := seed
	for ; name != ""; name = name[min(len(name), bytesPerStep):] {
		// Each word starts as four copies of the length that is left, and the bytes are shifted in.
		var words [8]uint32
		for i := range words {
			words[i] = uint32(len(name)) * 0x01010101
		}
		for i := range min(len(name), bytesPerStep) {
			words[i/4] = words[i/4]<<8 | uint32(name[i])
		}
		state = halfMD4(state, &words)
	}
	// Linux keeps the highest hash to mark the end of a directory.
	return min(state[1]&^dxContinued, endOfDirectory-2)
}

// md4Rounds are the three rounds of RFC 1320, over eight words in place of sixteen.
var md4Rounds = [3]struct {
	mix      func(x, y, z uint32) uint32
	constant uint32
	order    [8]int
	shifts   [4]int
}{
	{md4F, 0, [8]int{0, 1, 2, 3, 4, 5, 6, 7}, [4]int{3, 7, 11, 19}},
	{md4G, 0x5a827999, [8]int{1, 3, 5, 7, 0, 2, 4, 6}, [4]int{3, 5, 9, 13}},
	{md4H, 0x6ed9eba1, [8]int{3, 7, 2, 6, 1, 5, 0, 4}, [4]int{3, 9, 11, 15}},
}

func md4F(x, y, z uint32) uint32 { return x&y | ^x&z }
func md4G(x, y, z uint32) uint32 { return x&y | x&z | y&z }
func md4H(x, y, z uint32) uint32 { return x ^ y ^ z }

// halfMD4 mixes eight words into the state, as half_md4_transform does in Linux.
func halfMD4(state [4]uint32, words *[8]uint32) [4]uint32 {
	a, b, c, d := state[0], state[1], state[2], state[3]
	for i := range md4Rounds {
		round := &md4Rounds[i]
		for step, word := range round.order {
			sum := a + round.mix(b, c, d) + words[word] + round.constant
			a, b, c, d = d, bits.RotateLeft32(sum, round.shifts[step%4]), b, c
		}
	}
	return [4]uint32{state[0] + a, state[1] + b, state[2] + c, state[3] + d}
}
