package rule

import (
	"regexp"
	"slices"
)

func compileXattrsExclude(text string) (operation, error) {
	pattern, err := posixRegex(text)
	return func(s *subject) error {
		s.KeepXattrs(func(name string) bool { return !pattern.MatchString(name) })
		return nil
	}, err
}

// An inclusion is the xattrs-include operations that an inode has met in a row.
// It keeps what any of them includes, so they take effect together.
type inclusion struct {
	patterns []*regexp.Regexp
	rules    []*Rule // all of one priority
}

func compileXattrsInclude(text string) (operation, error) {
	pattern, err := posixRegex(text)
	return func(s *subject) error {
		r := s.run
		if r.included.rules != nil && r.included.rules[0].Turn != r.rule.Turn {
			r.flushXattrs(s)
		}
		r.included.patterns = append(r.included.patterns, pattern)
		r.included.rules = append(r.included.rules, r.rule)
		return nil
	}, err
}

// flushXattrs applies the inclusion of the entry at hand.
func (r *Runner) flushXattrs(s *subject) {
	if r.included.rules == nil {
		return
	}
	r.traced(s, func() {
		s.KeepXattrs(func(name string) bool {
			return slices.ContainsFunc(r.included.patterns, func(pattern *regexp.Regexp) bool { return pattern.MatchString(name) })
		})
	}, r.included.rules...)
	r.included = inclusion{}
}
