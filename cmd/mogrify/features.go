package main

import (
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mogrify/mogrify/feature"
)

func featuresCommand() command {
	return command{
		name:    "features",
		usage:   "[OPTION]... NAME",
		summary: "print Garden Linux features as lines",
		about: `Prints the lines for a set of Garden Linux features, for emit to build. NAME
lists the features with "-" between them, and may end in -ARCH or
-ARCH-VERSION. A feature that starts with "_" needs no "-", so kvm_prod means
kvm and _prod. Features that these include are added, and features that they
exclude are removed.

The repository is the folder that contains the folder of features. Its files
get_version, get_repo, get_timestamp, get_commit and keyring.gpg supply the
defaults. Those scripts, build.config and each fstab.mod run now. All other
scripts run in emit. Without a mirror nothing is bootstrapped, so features that
hold only files need neither root nor --allow-exec.`,
		examples: []example{
			{"Build a disk and a tar", "mogrify features base | mogrify emit --allow-exec -o base.raw -o base.tar"},
			{"Build all that a flavour offers", "mogrify features kvm_prod | mogrify emit --allow-exec --all .build"},
			{"Compare two flavours", "diff <(mogrify features kvm) <(mogrify features kvm_prod)"},
			{"See why a feature is in or out", "mogrify features --print graph kvm_prod | dot -Tsvg > graph.svg"},
		},
		printsLines: unless("print"),
		setup: func(flags *pflag.FlagSet) runner {
			var o feature.Options
			flags.Var(fileNameFlag{&o.Dir}, "dir", "the `DIR` that holds the features (default: features)")
			flags.StringVar(&o.Arch, "arch", "", "Debian's name of the architecture, `ARCH` (default: the host's)")
			setCompletions(flags, "arch", "amd64", "arm64")
			flags.StringVar(&o.Version, "version", "", "the `VERSION` (default: from get_version)")
			flags.StringVar(&o.Suite, "suite", "", "bootstrap the `SUITE` (default: the version)")
			flags.StringVar(&o.Mirror, "mirror", "", "take packages from `URL` (default: from get_repo)")
			flags.StringVar(&o.Keyring, "keyring", "",
				"the keys that sign the mirror, in `FILE` (default: keyring.gpg, or Debian's)")
			flags.StringVar(&o.Timestamp, "timestamp", "",
				"the time of the image, in `SECONDS` since 1970 (default: from get_timestamp)")
			flags.StringVar(&o.Commit, "commit", "", "the `ID` for BUILDER_COMMIT (default: from get_commit)")
			what := flags.String("print", "", "print `WHAT` in place of the lines: "+strings.Join(featureViews(), ", "))
			setCompletions(flags, "print", featureViews()...)
			return func(s *session, args []string) error { return runFeatures(s, args, *what, o) }
		},
	}
}

// featureViews returns the values of --print.
func featureViews() []string { return []string{"features", "cname", "packages", "graph"} }

func runFeatures(s *session, args []string, what string, o feature.Options) error {
	switch {
	case len(args) != 1:
		return usagef("features takes one name; join several features with -, as in kvm-server_prod")
	case what != "" && !slices.Contains(featureViews(), what):
		return usagef("--print takes one of %s, not %q", strings.Join(featureViews(), ", "), what)
	}
	o.Warn = s.warn
	o.Stderr = s.stderr
	o.Worker = workerCommand()
	set, err := feature.Select(args[0], o)
	if err != nil {
		return err
	}
	switch what {
	case "features":
		return s.print(strings.Join(set.Features(), ",") + "\n")
	case "graph":
		return s.print(set.Graph())
	case "cname":
		cname, err := set.Cname(s.context())
		if err != nil {
			return err
		}
		return s.print(cname + "\n")
	case "packages":
		packages, err := set.Packages(s.context())
		if err != nil {
			return err
		}
		return s.print(strings.Join(append(packages, ""), "\n")) // The empty string ends the last line.
	}
	lines, err := set.Lines(s.context())
	if err != nil {
		return err
	}
	return s.printCompiled(lines, "features")
}
