package rule

import "slices"

// A ruleIndex finds the rules that can apply to an entry with a given name. It skips the
// rules that require another name, so a list of thousands of paths costs little.
type ruleIndex struct {
	general []*Rule            // the rules that require no particular name
	byName  map[string][]*Rule // the rules for each name and the general rules, in their original order
}

func newRuleIndex(rules []*Rule) ruleIndex {
	x := ruleIndex{byName: map[string][]*Rule{}}
	// Each name's list repeats the general rules. If there are many rules of both sorts, the
	// lists would take too much memory, so all rules are treated as general.
	const maxCopies = 1 << 22
	named := len(slices.DeleteFunc(slices.Clone(rules), func(r *Rule) bool { return r.requiredName == "" }))
	if named*(len(rules)-named) > maxCopies {
		return ruleIndex{general: rules}
	}
	for _, r := range rules {
		if r.requiredName != "" {
			if x.byName[r.requiredName] == nil {
				x.byName[r.requiredName] = slices.Clone(x.general)
			}
			x.byName[r.requiredName] = append(x.byName[r.requiredName], r)
			continue
		}
		x.general = append(x.general, r)
		for name, list := range x.byName {
			x.byName[name] = append(list, r)
		}
	}
	return x
}

// rulesFor returns the rules that can apply to an entry with the given name, in order.
func (x *ruleIndex) rulesFor(name string) []*Rule {
	if list, ok := x.byName[name]; ok {
		return list
	}
	return x.general
}
