package sparse

// These are SEEK_DATA and SEEK_HOLE of lseek. On macOS their numbers are the reverse of those on Linux.
const seekData, seekHole = 4, 3
