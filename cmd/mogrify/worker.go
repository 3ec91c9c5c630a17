package main

import (
	"os"

	"mogrify/mogrify"
)

// workerFlag starts the program as a worker: the child process that runs mmdebstrap, apt and scripts on a root.
const workerFlag = "--worker"

// workerCommand returns the command line that starts this executable as a worker, or nil if the
// executable cannot be found.
func workerCommand() []string {
	self, err := os.Executable()
	if err != nil {
		return nil
	}
	return []string{self, workerFlag}
}

func runWorker(s *session) error {
	if err := mogrify.Work(s.context(), s.stdin, s.stderr); err != nil {
		return errReported // The worker sends its errors to the main process, which prints them.
	}
	return nil
}
