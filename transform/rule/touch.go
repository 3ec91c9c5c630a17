package rule

import "mogrify/transform/tree"

// compileTouchNewest compiles touch-newest. The operation gives an entry the latest
// timestamp that the tree had when the operation first ran on that tree.
func compileTouchNewest(string) (operation, error) {
	var measured *tree.Tree
	var newest int64
	return func(s *subject) error {
		if measured != s.runner.Tree {
			measured = s.runner.Tree
			newest = measured.Root.Newest()
		}
		s.Time = newest
		return nil
	}, nil
}
