package rule

import (
	"regexp"
	"slices"
)

// compileXattrsExclude compiles xattrs-exclude REGEX, which removes the extended
// attributes whose names match.
func compileXattrsExclude(text string) (operation, error) {
	pattern, err := posixRegex(text)
	return func(s *subject) error {
		s.KeepXattrs(func(name string) bool { return !pattern.MatchString(name) })
		return nil
	}, err
}

// pendingIncludes collects consecutive xattrs-include operations on one inode. The inode
// keeps the attributes that any of the patterns match, so the operations must take effect
// together.
type pendingIncludes struct {
	patterns []*regexp.Regexp
	rules    []*Rule // the rule that each pattern came from; all have the same priority
}

// compileXattrsInclude compiles xattrs-include REGEX. The operation only records its
// pattern, and [Runner.applyIncludes] does the work later.
func compileXattrsInclude(text string) (operation, error) {
	pattern, err := posixRegex(text)
	return func(s *subject) error {
		r := s.runner
		// Only patterns of the same priority are combined, so those of an earlier priority take effect first.
		if r.includes.rules != nil && r.includes.rules[0].Turn != r.rule.Turn {
			r.applyIncludes(s)
		}
		r.includes.patterns = append(r.includes.patterns, pattern)
		r.includes.rules = append(r.includes.rules, r.rule)
		return nil
	}, err
}

// applyIncludes applies the pending xattrs-include operations to the current entry.
func (r *Runner) applyIncludes(s *subject) {
	if r.includes.rules == nil {
		return
	}
	r.trace(s, func() {
		s.KeepXattrs(func(name string) bool {
			matches := func(pattern *regexp.Regexp) bool { return pattern.MatchString(name) }
			return slices.ContainsFunc(r.includes.patterns, matches)
		})
	}, r.includes.rules...)
	r.includes = pendingIncludes{}
}
