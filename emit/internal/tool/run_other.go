//go:build !linux

package tool

import "os/exec"

// run runs cmd. Unlike on Linux, cmd keeps running if this process dies.
func run(cmd *exec.Cmd) error { return cmd.Run() }
