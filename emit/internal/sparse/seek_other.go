//go:build !darwin

package sparse

// These are SEEK_DATA and SEEK_HOLE of lseek.
const seekData, seekHole = 3, 4
