//go:build !darwin

package tree

// seekData is lseek's SEEK_DATA.
const seekData = 3
