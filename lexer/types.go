package lexer

import (
	"errors"
	"fmt"
	"strings"
)

// An actionType is what the grammar knows about one kind of line.
type actionType struct {
	name           string
	key            string              // the attribute that identifies an action of this type
	payload        bool                // whether an action may have a payload
	defaultPayload string              // the payload of a line that names none
	keyOptional    bool                // whether a line may lack the key; the complete function can still reject it
	complete       func(*Action) error // applies the type's shorthands and defaults
}

// actionTypes lists the most frequent types first, since findType searches in order.
var actionTypes = []actionType{
	{name: "file", key: "path", payload: true, defaultPayload: NoPayload},
	{name: "dir", key: "path"},
	{name: "link", key: "path"},
	{name: "hardlink", key: "path"},
	{name: "set", key: "name", keyOptional: true, complete: completeSet},
	{name: "depend", key: "fmri"},
	{name: "license", key: "license", payload: true, defaultPayload: NoPayload},
	{name: "user", key: "username"},
	{name: "group", key: "groupname"},
	{name: "driver", key: "name", complete: completeDriver},
	{name: "legacy", key: "pkg"},
	{name: "signature", key: "value", payload: true, keyOptional: true, complete: completeSignature},
	{name: "unknown"},

	// The rest are mogrify's own.
	{name: "node", key: "path"},
	{name: "rule", key: "stage"},
	{name: "bootstrap", key: "suite"},
	{name: "package", key: "name"},
	{name: "script", key: "stage", payload: true},
	{name: "partition", key: "mount", keyOptional: true, complete: completePartition},
	{name: "blob", key: "offset", payload: true},
	{name: "artifact", key: "ext", payload: true},
}

func findType(name string) *actionType {
	for i := range actionTypes {
		if actionTypes[i].name == name {
			return &actionTypes[i]
		}
	}
	return nil
}

// An UnknownTypeError reports a line whose first word is no type of action.
type UnknownTypeError struct{ Name string }

func (e *UnknownTypeError) Error() string {
	if strings.Contains(e.Name, "=") {
		return fmt.Sprintf(`unknown action type %q (does the line before it lack a \ at its end?)`, Shorten(e.Name))
	}
	var names []string
	for _, t := range actionTypes {
		names = append(names, t.name)
	}
	return fmt.Sprintf("unknown action type %q%s", Shorten(e.Name), Suggest(e.Name, names))
}

// check enforces the rules for the key and the path, and then applies the type's shorthands and defaults.
func (t *actionType) check(a *Action) error {
	if t.key == "" {
		return nil
	}
	switch keys := len(a.Lookup(t.key)); {
	case keys == 0 && !t.keyOptional:
		return fmt.Errorf("%s needs the attribute %s", t.name, t.key)
	case keys > 1 && t.name != "depend":
		return fmt.Errorf("%s takes one %s, not %d", t.name, t.key, keys)
	case keys > 1 && len(a.Lookup("type")) != 1:
		return errors.New("depend with more than one fmri needs exactly one type")
	case keys > 0:
		if err := trimPath(a.Lookup("path")); err != nil {
			return err
		}
	}
	if t.complete == nil {
		return nil
	}
	return t.complete(a)
}

// trimPath checks the values of the attribute path, and removes leading slashes.
func trimPath(paths []Attr) error {
	if len(paths) > 1 {
		return errors.New("an action takes one path")
	}
	for i := range paths {
		paths[i].Value = strings.TrimLeft(paths[i].Value, "/")
		if paths[i].Value == "" {
			return errors.New("the path is empty (the root is path=.)")
		}
	}
	return nil
}

// completeSet expands "set a=b" to "set name=a value=b".
func completeSet(a *Action) error {
	if len(a.Lookup("name")) > 0 && len(a.Lookup("value")) > 0 {
		return nil
	}
	// In the short form, all attributes must have the same name. They are sorted, so it is enough to
	// compare the first with the last.
	if len(a.Attrs) == 0 || a.Attrs[0].Name != a.Attrs[len(a.Attrs)-1].Name {
		return errors.New("set needs a name and a value")
	}
	name := a.Attrs[0].Name
	for i := range a.Attrs {
		a.Attrs[i].Name = "value"
	}
	a.Set("name", name)
	return nil
}

// completeDriver gives clone_perms its optional first field, the driver's name.
func completeDriver(a *Action) error {
	perms := a.Lookup("clone_perms")
	for i := range perms {
		if len(strings.Fields(perms[i].Value)) == 3 { // The value has only a mode, an owner and a group.
			perms[i].Value = a.Get("name") + " " + perms[i].Value
		}
	}
	return nil
}

// completePartition requires a mount point, unless the partition has no files to mount.
func completePartition(a *Action) error {
	if fs := a.Get("fs"); len(a.Lookup("mount")) == 0 && fs != "raw" && fs != "swap" {
		return errors.New("partition needs the attribute mount")
	}
	return nil
}

// completeSignature requires an algorithm, and fills in the default value and version.
func completeSignature(a *Action) error {
	if len(a.Lookup("algorithm")) == 0 {
		return errors.New("signature needs the attribute algorithm")
	}
	if len(a.Lookup("value")) == 0 {
		a.Set("value", "")
	}
	if len(a.Lookup("version")) == 0 {
		a.Set("version", "0")
	}
	return nil
}
