package disk

// verityTypes has the partition types for the root's hash partition, for /usr, and for the hash partition of
// /usr, by Debian's name for the architecture. They are from the Discoverable Partitions Specification.
var verityTypes = map[string]struct{ rootVerity, usr, usrVerity string }{
	"alpha": {
		rootVerity: "fc56d9e9-e6e5-4c06-be32-e74407ce09a5",
		usr:        "e18cf08c-33ec-4c0d-8246-c6c6fb3da024", usrVerity: "8cce0d25-c0d0-4a44-bd87-46331bf1df67",
	},
	"amd64": {
		rootVerity: "2c7357ed-ebd2-46d9-aec1-23d437ec2bf5",
		usr:        "8484680c-9521-48c6-9c11-b0720656f69e", usrVerity: "77ff5f63-e7b6-4633-acf4-1565b864c0e6",
	},
	"arc": {
		rootVerity: "24b2d975-0f97-4521-afa1-cd531e421b8d",
		usr:        "7978a683-6316-4922-bbee-38bff5a2fecc", usrVerity: "fca0598c-d880-4591-8c16-4eda05c7347c",
	},
	"arm": {
		rootVerity: "7386cdf2-203c-47a9-a498-f2ecce45a2d6",
		usr:        "7d0359a3-02b3-4f0a-865c-654403e70625", usrVerity: "c215d751-7bcd-4649-be90-6627490a4c05",
	},
	"arm64": {
		rootVerity: "df3300ce-d69f-4c92-978c-9bfb0f38d820",
		usr:        "b0e01050-ee5f-4390-949a-9101b17104e9", usrVerity: "6e11a4e7-fbca-4ded-b9e9-e1a512bb664e",
	},
	"armel": {
		rootVerity: "7386cdf2-203c-47a9-a498-f2ecce45a2d6",
		usr:        "7d0359a3-02b3-4f0a-865c-654403e70625", usrVerity: "c215d751-7bcd-4649-be90-6627490a4c05",
	},
	"armhf": {
		rootVerity: "7386cdf2-203c-47a9-a498-f2ecce45a2d6",
		usr:        "7d0359a3-02b3-4f0a-865c-654403e70625", usrVerity: "c215d751-7bcd-4649-be90-6627490a4c05",
	},
	"hppa": {
		rootVerity: "d212a430-fbc5-49f9-a983-a7feef2b8d0e",
		usr:        "dc4a4480-6917-4262-a4ec-db9384949f25", usrVerity: "5843d618-ec37-48d7-9f12-cea8e08768b2",
	},
	"i386": {
		rootVerity: "d13c5d3b-b5d1-422a-b29f-9454fdc89d76",
		usr:        "75250d76-8cc6-458e-bd66-bd47cc81a812", usrVerity: "8f461b0d-14ee-4e81-9aa9-049b6fb97abd",
	},
	"ia64": {
		rootVerity: "86ed10d5-b607-45bb-8957-d350f23d0571",
		usr:        "4301d2a6-4e3b-4b2a-bb94-9e0b2c4225ea", usrVerity: "6a491e03-3be7-4545-8e38-83320e0ea880",
	},
	"loong64": {
		rootVerity: "f3393b22-e9af-4613-a948-9d3bfbd0c535",
		usr:        "e611c702-575c-4cbe-9a46-434fa0bf7e3f", usrVerity: "f46b2c26-59ae-48f0-9106-c50ed47f673d",
	},
	"mips": {
		rootVerity: "7a430799-f711-4c7e-8e5b-1d685bd48607",
		usr:        "773b2abc-2a99-4398-8bf5-03baac40d02b", usrVerity: "6e5a1bc8-d223-49b7-bca8-37a5fcceb996",
	},
	"mips64": {
		rootVerity: "579536f8-6a33-4055-a95a-df2d5e2c42a8",
		usr:        "57e13958-7331-4365-8e6e-35eeee17c61b", usrVerity: "81cf9d90-7458-4df4-8dcf-c8a3a404f09b",
	},
	"mips64el": {
		rootVerity: "16b417f8-3e06-4f57-8dd2-9b5232f41aa6",
		usr:        "c97c1f32-ba06-40b4-9f22-236061b08aa8", usrVerity: "3c3d61fe-b5f3-414d-bb71-8739a694a4ef",
	},
	"mipsel": {
		rootVerity: "d7d150d2-2a04-4a33-8f12-16651205ff7b",
		usr:        "0f4868e9-9952-4706-979f-3ed3a473e947", usrVerity: "46b98d8d-b55c-4e8f-aab3-37fca7f80752",
	},
	"powerpc": {
		rootVerity: "98cfe649-1588-46dc-b2f0-add147424925",
		usr:        "7d14fec5-cc71-415d-9d6c-06bf0b3c3eaf", usrVerity: "df765d00-270e-49e5-bc75-f47bb2118b09",
	},
	"ppc64": {
		rootVerity: "9225a9a3-3c19-4d89-b4f6-eeff88f17631",
		usr:        "2c9739e2-f068-46b3-9fd0-01c5a9afbcca", usrVerity: "bdb528a5-a259-475f-a87d-da53fa736a07",
	},
	"ppc64el": {
		rootVerity: "906bd944-4589-4aae-a4e4-dd983917446a",
		usr:        "15bb03af-77e7-4d4a-b12b-c0d084f7491c", usrVerity: "ee2b9983-21e8-4153-86d9-b6901a54d1ce",
	},
	"riscv32": {
		rootVerity: "ae0253be-1167-4007-ac68-43926c14c5de",
		usr:        "b933fb22-5c3f-4f91-af90-e2bb0fa50702", usrVerity: "cb1ee4e3-8cd0-4136-a0a4-aa61a32e8730",
	},
	"riscv64": {
		rootVerity: "b6ed5582-440b-4209-b8da-5ff7c419ea3d",
		usr:        "beaec34b-8442-439b-a40b-984381ed097d", usrVerity: "8f1056be-9b05-47c4-81d6-be53128e5b54",
	},
	"s390": {
		rootVerity: "7ac63b47-b25c-463b-8df8-b4a94e6c90e1",
		usr:        "cd0f869b-d0fb-4ca0-b141-9ea87cc78d66", usrVerity: "b663c618-e7bc-4d6d-90aa-11b756bb1797",
	},
	"s390x": {
		rootVerity: "b325bfbe-c7be-4ab8-8357-139e652d2f6b",
		usr:        "8a4f5770-50aa-4ed3-874a-99b710db6fea", usrVerity: "31741cc4-1a2a-4111-a581-e00b447d2d06",
	},
	"tilegx": {
		rootVerity: "966061ec-28e4-4b2e-b4a5-1f0a825a1d84",
		usr:        "55497029-c7c1-44cc-aa39-815ed1558630", usrVerity: "2fb4bf56-07fa-42da-8132-6b139f2026ae",
	},
}
