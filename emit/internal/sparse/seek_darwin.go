package sparse

// These are SEEK_DATA and SEEK_HOLE of lseek, which macOS swaps.
const seekData, seekHole = 4, 3
