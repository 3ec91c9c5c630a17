package main

import (
	"os"

	"mogrify/mogrify"
)

// workerFlag makes the program the worker that provisions a root.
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
