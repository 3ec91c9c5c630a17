package disk

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/volume"
	"mogrify/lexer"
)

// typeAliases maps sfdisk's names for partition types to the GUIDs of a GPT.
var typeAliases = map[string]string{
	"linux": "0fc63daf-8483-4772-8e79-3d69d8477de4",
	"swap":  "0657fd6d-a4ab-43c4-84e5-0933c84b4f4f",
	"uefi":  "c12a7328-f81f-11d2-ba4b-00a0c93ec93b",
	"home":  "933ac7e1-2eb4-4f13-b844-0e14e2aef915",
	"raid":  "a19d880f-05fc-4d3b-a006-743f0f84911e",
	"lvm":   "e6d6d379-f507-44c2-a23c-238f2a3df928",
}

// mbrAliases maps the same names to the type bytes of an MBR.
var mbrAliases = map[string]byte{
	"linux": mbrLinux, "swap": 0x82, "uefi": 0xef, "home": mbrLinux, "raid": 0xfd, "lvm": 0x8e,
}

// typeLetters maps sfdisk's one-letter shortcuts to those names.
var typeLetters = map[string]string{"L": "linux", "S": "swap", "U": "uefi", "H": "home", "R": "raid", "V": "lvm"}

// rootTypes has the root partition types of the Discoverable Partitions Specification, by Debian's
// name for the architecture. The specification has no type for the last four.
var rootTypes = map[string]string{
	"alpha":    "6523f8ae-3eb1-4e2a-a05a-18b695ae656f",
	"amd64":    "4f68bce3-e8cd-4db1-96e7-fbcaf984b709",
	"arc":      "d27f46ed-2919-4cb8-bd25-9531f3c16534",
	"arm":      "69dad710-2ce4-4e3c-b16c-21a1d49abed3",
	"arm64":    "b921b045-1df0-41c3-af44-4c6f280d3fae",
	"armel":    "69dad710-2ce4-4e3c-b16c-21a1d49abed3",
	"armhf":    "69dad710-2ce4-4e3c-b16c-21a1d49abed3",
	"hppa":     "1aacdb3b-5444-4138-bd9e-e5c2239b2346",
	"i386":     "44479540-f297-41b2-9af7-d131d5f0458a",
	"ia64":     "993d8d3d-f80e-4225-855a-9daf8ed7ea97",
	"loong64":  "77055800-792c-4f94-b39a-98c91b762bb6",
	"mips":     "e9434544-6e2c-47cc-bae2-12d6deafb44c",
	"mips64":   "d113af76-80ef-41b4-bdb6-0cff4d3d4a25",
	"mips64el": "700bda43-7a34-4507-b179-eeb93d7a7ca3",
	"mipsel":   "37c58c8a-d913-4156-a25f-48b1b64e07f0",
	"powerpc":  "1de3f1ef-fa98-47b5-8dcd-4a860a654d78",
	"ppc64":    "912ade1d-a839-4913-8964-a10eee08fbd2",
	"ppc64el":  "c31c45e6-3f39-412e-80fb-4809c4980599",
	"riscv32":  "60d5a7fe-8e7d-435c-b714-3dd8162144e1",
	"riscv64":  "72ec70a6-cf74-40e6-bd49-4bda08e8f224",
	"s390":     "08a7acea-624c-4a20-91e8-6e0fa67d23f9",
	"s390x":    "5eead9a9-fe09-4a1e-a1d7-520d00531306",
	"tilegx":   "c50cdd70-3862-4cc3-90e1-809a8c93ee2c",

	"m68k": "linux", "sh4": "linux", "sparc64": "linux", "x32": "linux",
}

// debianNames maps the architecture names of uname and of the specification to Debian's.
var debianNames = map[string]string{
	"x86_64": "amd64", "x86-64": "amd64", "x86": "i386", "i686": "i386", "aarch64": "arm64", "loongarch64": "loong64",
	"mips-le": "mipsel", "mips64-le": "mips64el", "parisc": "hppa", "ppc": "powerpc",
	"ppc64le": "ppc64el", "ppc64-le": "ppc64el",
}

func checkArch(arch string) error {
	switch {
	case arch == "" || rootTypes[arch] != "":
		return nil
	case debianNames[arch] != "":
		return fmt.Errorf("arch=%s: write Debian's name, %s", arch, debianNames[arch])
	}
	hint := lexer.Suggest(arch, slices.Sorted(maps.Keys(rootTypes)))
	const message = "arch=%s: unknown architecture%s; write Debian's name, or give type= instead"
	return fmt.Errorf(message, lexer.Quote(arch), hint)
}

// parseType reads a GUID, or one of sfdisk's names or letters for one.
func parseType(text string) (volume.GUID, error) {
	name := cmp.Or(typeLetters[text], text)
	kind, ok := volume.ParseGUID(cmp.Or(typeAliases[name], name))
	if !ok {
		return kind, fmt.Errorf("the type %q is neither a GUID nor one of linux, swap, uefi, home, raid and lvm", text)
	}
	return kind, nil
}

// parseMBRType reads a byte such as 0x0c, or one of sfdisk's names or letters for one.
// The type 0x00 is accepted, although it marks an entry as unused, since some boards' ROMs want it.
func parseMBRType(text string) (byte, error) {
	if kind, ok := mbrAliases[cmp.Or(typeLetters[text], text)]; ok {
		return kind, nil
	}
	digits, isHex := strings.CutPrefix(strings.ToLower(text), "0x")
	kind, err := strconv.ParseUint(digits, 16, 8)
	switch {
	case !isHex || err != nil:
		const message = "the type %q is neither a byte such as 0x83 nor one of linux, swap, uefi, home, raid and lvm"
		return 0, fmt.Errorf(message, text)
	case isExtendedType(byte(kind)):
		const message = "the type %s is that of an extended partition, which is made for you if you give number=5"
		return 0, fmt.Errorf(message, text)
	case kind == mbrProtective:
		return 0, fmt.Errorf("the type %s tells readers that the disk has a GPT; choose another", text)
	}
	return byte(kind), nil
}

// flagBits has the names of a GPT's attribute bits. The capitalized ones are sfdisk's.
var flagBits = map[string]uint64{
	"required": 0, "no-block-io": 1, "legacy-boot": 2, "grow-fs": 59, "read-only": 60, "hidden": 62, "no-auto": 63,
	"RequiredPartition": 0, "NoBlockIOProtocol": 1, "LegacyBIOSBootable": 2, "growfs": 59, "no-automount": 63,
}

// parseFlags reads the numbers or names of attribute bits, with commas between them.
func parseFlags(text string) (flags uint64, _ error) {
	for word := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == ',' }) {
		bit, isName := flagBits[word]
		if !isName {
			var err error
			bit, err = strconv.ParseUint(word, 10, 6) // Six bits hold the numbers from 0 to 63.
			if err != nil {
				const names = "required, no-block-io, legacy-boot, grow-fs, read-only, hidden and no-auto"
				return 0, fmt.Errorf("the flag %q is neither a bit from 0 to 63 nor one of %s", word, names)
			}
		}
		flags |= 1 << bit
	}
	return flags, nil
}
