package rule

import "mogrify/transform/tree"

// compileTouchNewest gives an entry the time of the one that was the newest when
// the operation first ran.
func compileTouchNewest(string) (operation, error) {
	var of *tree.Tree
	var newest int64
	return func(s *subject) error {
		if of != s.run.Tree {
			of, newest = s.run.Tree, s.run.Tree.Root.Newest()
		}
		s.Time = newest
		return nil
	}, nil
}
