package provision

import (
	"mogrify/lexer"
	"mogrify/mogrify/internal/gardenlinux"
	"mogrify/mogrify/internal/sandbox"
	"mogrify/mogrify/internal/workcopy"
)

// The runner sends its worker one job as a gob, and then the contents of the job's tree
// through [workcopy.Send]. The worker sends messages as gobs until it ends.

// A job is the work of one worker: some programs to run, and their settings.
type job struct {
	Sandbox    sandbox.Config
	Programs   []program // all of one line type and one stage
	Variables  []string  // NAME=VALUE
	Time       int64     // the time of the build, for SOURCE_DATE_EPOCH
	Repository gardenlinux.Repository
	Quiet      bool // whether to drop the output of programs that succeed

	// Exactly one of these fields is set, and says what the programs are for.
	Root     *rootJob
	Artifact *gardenlinux.Artifact
	Query    *query
}

// A program is a bootstrap, package, script or artifact line, with the file that it names.
type program struct {
	Line lexer.Action
	File string // the host's path of the script, the keyring or the .deb; "" if there is none
}

// A rootJob runs programs on the working copy of a tree. A job without programs only
// writes the working copy.
type rootJob struct {
	Stage       string
	Tree        *workcopy.Listing
	Changes     string // the path of the tar to write
	KeepRoot    string // see [Runner.KeepRoot]
	CacheDir    string // where to keep downloaded packages, or ""
	LocalMirror string // the directory of the Debian mirror if its URL starts with "file:", or else ""

	// OwnResolver is set if the stream supplies /etc/resolv.conf. Scripts then get that file
	// as it is, without the host's name servers.
	OwnResolver bool
}

// A query runs a script and returns what the script prints.
type query struct {
	Input []byte   // the standard input
	Bash  string   // the text of a bash program to run in place of the script, or ""
	Files []string // the arguments of that bash program, as paths on the host
}

// A message is what the worker sends to the runner. At most one of its fields is set.
type message struct {
	Log     []byte // output of a program
	Warning string
	Failure string // the error that ends the job
	Answer  []byte // what the script of a query has printed
}
