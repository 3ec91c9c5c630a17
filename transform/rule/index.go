package rule

import "slices"

// An index spares an entry the rules that are for another name, so that a list
// of thousands of paths costs little.
type index struct {
	general []*Rule
	byName  map[string][]*Rule // with the general ones, all in their order
}

func newIndex(rules []*Rule) index {
	x := index{byName: map[string][]*Rule{}}
	// The lists would be too many and too long if both kinds were numerous.
	const most = 1 << 22
	named := len(slices.DeleteFunc(slices.Clone(rules), func(r *Rule) bool { return r.only == "" }))
	if named*(len(rules)-named) > most {
		return index{general: rules}
	}
	for _, r := range rules {
		if r.only != "" {
			if x.byName[r.only] == nil {
				x.byName[r.only] = slices.Clone(x.general)
			}
			x.byName[r.only] = append(x.byName[r.only], r)
			continue
		}
		x.general = append(x.general, r)
		for name, list := range x.byName {
			x.byName[name] = append(list, r)
		}
	}
	return x
}

func (x *index) rulesFor(name string) []*Rule {
	if list, ok := x.byName[name]; ok {
		return list
	}
	return x.general
}
