package sandbox

import (
	"errors"
	"os"
	"os/exec"
	"strings"
	"testing"

	"github.com/google/go-cmp/cmp"
)

func TestHostResolvConfLeavesNoTrace(t *testing.T) {
	const (
		file = "echo own > etc/resolv.conf"
		link = "mkdir srv; echo own > srv/dns; ln -s /srv/dns etc/resolv.conf"
		stub = "ln -s ../run/resolve/stub etc/resolv.conf"
	)
	// Each case has a script that sets up the root, a script that runs in the session, and
	// the files that must be left afterwards.
	for _, tt := range []struct{ before, during, want string }{
		{file, "grep -q 192.0.2.1 etc/resolv.conf", "etc/resolv.conf: own\n"},
		{"", "grep -q 192.0.2.1 etc/resolv.conf", ""},
		{file, "echo new > etc/resolv.conf", "etc/resolv.conf: new\n"},
		{file, "rm etc/resolv.conf", ""},
		{file, "echo more >> etc/resolv.conf", "etc/resolv.conf: own\nmore\n"},
		{file, "echo nameserver 192.0.2.1 >> etc/resolv.conf", "etc/resolv.conf: own\nnameserver 192.0.2.1\n"},
		{file, "sed -i -e '/^#/d' -e '$a more' etc/resolv.conf", "etc/resolv.conf: own\nmore\n"},
		{file, `printf 'first\n%s' "$(cat etc/resolv.conf)" > etc/resolv.conf`, "etc/resolv.conf: first\nown"},
		{file, "mv etc/resolv.conf etc/.resolv.conf.bak; ln -s /run/x etc/resolv.conf", "etc/resolv.conf -> /run/x\n"},
		{
			file, "mkdir etc/resolvconf; cp etc/resolv.conf etc/resolvconf/original",
			"etc/resolv.conf: own\netc/resolvconf/original: own\n",
		},
		{file, "sed -i s/own/edited/ etc/resolv.conf", "etc/resolv.conf: edited\n"},
		{"", "grep nameserver etc/resolv.conf > etc/dns", "etc/dns: "},
		{file, `sed -i 's/[ \t]*$//' etc/resolv.conf`, "etc/resolv.conf: own\n"},
		{file, "sed -i 's/nameserver/nameserver /' etc/resolv.conf", "etc/resolv.conf: own\n"},
		{
			"", `while read l; do echo "$l"; done < etc/resolv.conf > etc/dns; echo nameserver 192.0.2.1 >> etc/dns`,
			"etc/dns: nameserver 192.0.2.1\n",
		},
		{"", "cp -a etc etc2", ""},
		{"", "cp -a etc caf\xe9", ""}, // The name is not UTF-8.
		{link, "grep -q 192.0.2.1 srv/dns; echo more >> srv/dns", "etc/resolv.conf -> /srv/dns\nsrv/dns: own\nmore\n"},
		{
			stub, "test -L etc/resolv.conf; grep -q 192.0.2.1 etc/resolv.conf",
			"etc/resolv.conf -> ../run/resolve/stub\n",
		},
		{
			stub, "echo more >> etc/resolv.conf",
			"etc/resolv.conf -> ../run/resolve/stub\nrun/resolve/stub: more\nwarned\n",
		},
		{stub, "rm etc/resolv.conf; echo new > etc/resolv.conf", "etc/resolv.conf: new\n"},
	} {
		root := t.TempDir()
		shell := func(script string) string {
			cmd := exec.CommandContext(t.Context(), "sh", "-ec", script)
			cmd.Dir = root
			output, err := cmd.CombinedOutput()
			if err != nil {
				t.Fatalf("%s: %v\n%s", script, err, output)
			}
			return string(output)
		}
		shell("mkdir etc; " + tt.before)
		dir, err := os.OpenRoot(root)
		if err != nil {
			t.Fatal(err)
		}
		warnings := 0
		c := &ChrootSession{Dir: dir, Sandbox: &Sandbox{Root: root, Warn: func(string) { warnings++ }}}
		c.addResolvConf("search example.org\nnameserver 192.0.2.1")
		shell(tt.during)
		if err := errors.Join(c.end(), c.RemoveCopies(), dir.Close()); err != nil {
			t.Fatal(err)
		}
		got := shell(`for f in $(find * ! -type d | sort); do
			if [ -L $f ]; then echo "$f -> $(readlink $f)"; else printf '%s: ' $f; cat $f; fi
		done`) + strings.Repeat("warned\n", warnings)
		if diff := cmp.Diff(tt.want, got); diff != "" {
			t.Errorf("%s; %s: %s", tt.before, tt.during, diff)
		}
	}
}
