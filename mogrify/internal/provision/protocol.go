package provision

import (
	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/mogrify/internal/workcopy"
)

// The runner sends its worker one job as a gob, and then the contents of the job's tree
// through [workcopy.Send]. The worker sends messages as gobs until it ends.

// A job is some programs to run, with all that they are told.
type job struct {
	Sandbox    sandbox.Entry
	Programs   []program // all of one type and one stage
	Variables  []string  // NAME=VALUE
	Time       int64     // of the build
	Repository gardenlinux.Repository
	Quiet      bool

	// One of these says what the programs are for.
	Root     *rootJob
	Artifact *gardenlinux.Artifact
	Query    *query
}

// A program is a line, with the host's path of the file that it names: a script, a
// keyring or a .deb. The path is "" if there is no such file.
type program struct {
	Line lexer.Action
	File string
}

// A rootJob runs programs on the working copy of a tree.
type rootJob struct {
	Stage       string
	Tree        *workcopy.Listing
	Changes     string // the path of the tar to write
	KeepRoot    string
	CacheDir    string
	LocalMirror string // the directory of a file: mirror, or ""
	OwnResolver bool   // the stream supplies /etc/resolv.conf, so scripts get that alone
}

// A query runs a script for what it prints.
type query struct {
	Input []byte
	Bash  string   // if set, this program runs in place of the script
	Files []string // the arguments of Bash, as paths on the host
}

// A message is one thing that the worker has to say.
type message struct {
	Log     []byte
	Warning string
	Failure string
	Answer  []byte // to a query
}
