package muddle

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mogrify/transform/hostpath"
)

// findFiles returns the instruction files for o.Role, and those named _default.xml, which apply to every role.
// The files have the path TREE/.muddle/instructions/PACKAGE/ROLE.xml, and dir may be any of the four
// directories in that path.
func (o *Options) findFiles(dir string) (files []string, err error) {
	for _, subdir := range []string{".muddle", "instructions"} {
		if isDir(hostpath.Join(dir, subdir)) {
			dir = hostpath.Join(dir, subdir)
		}
	}
	all, err := listXML(dir, 1) // One level down are the directories of the packages.
	if err != nil {
		return nil, err
	}
	// An empty directory of instructions is valid. Any other directory without files is probably the wrong one.
	if all == nil && filepath.Base(dir) != "instructions" {
		return nil, fmt.Errorf("%s has no instruction files: they are .muddle/instructions/PACKAGE/ROLE.xml", dir)
	}
	var roles []string
	for _, file := range all {
		role := strings.TrimSuffix(filepath.Base(file), ".xml")
		if role == "_default" || role == o.Role {
			files = append(files, file)
		}
		if role != "_default" && !slices.Contains(roles, role) {
			roles = append(roles, role)
		}
	}
	if o.Warn != nil && roles != nil && !slices.Contains(roles, o.Role) {
		slices.Sort(roles)
		subject := dir
		if o.Role != "" {
			subject += fmt.Sprintf(" has no role %q", o.Role)
		}
		list := strings.Join(roles, ", ")
		o.Warn(fmt.Sprintf("%s: only _default.xml is used; give --role with one of %s for more", subject, list))
	}
	return files, nil
}

// listXML returns the XML files in dir and in its subdirectories, down to the given number of levels below dir.
func listXML(dir string, levels int) (files []string, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		path := hostpath.Join(dir, entry.Name())
		isSubdir := isDir(path)
		switch {
		case !isSubdir && filepath.Ext(path) == ".xml":
			files = append(files, path)
		case isSubdir && levels > 0:
			found, err := listXML(path, levels-1)
			if err != nil {
				return nil, err
			}
			files = append(files, found...)
		}
	}
	return files, err
}

func isDir(path string) bool {
	info, err := os.Stat(path)
	return err == nil && info.IsDir()
}
