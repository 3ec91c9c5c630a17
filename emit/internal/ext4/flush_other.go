//go:build !linux

package ext4

func flushMeanwhile(string) (stop func()) { return func() {} }
