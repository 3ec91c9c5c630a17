package tree

// seekData is lseek's SEEK_DATA, which macOS swaps with SEEK_HOLE.
const seekData = 4
