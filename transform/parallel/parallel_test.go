package parallel_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"github.com/google/go-cmp/cmp"

	"mogrify/transform/parallel"
)

func TestEveryItemIsDoneOnce(t *testing.T) {
	for _, count := range []int{0, 1, 7, 8, 1000} {
		visits := make([]int, count)
		err := parallel.Batches(t.Context(), visits, 8, func(first int, batch []int) error {
			for i := range batch {
				visits[first+i]++
			}
			return nil
		})
		if diff := cmp.Diff(slices.Repeat([]int{1}, count), visits); diff != "" || err != nil {
			t.Errorf("%d items: %v\n%s", count, err, diff)
		}
	}
}

func TestTheEarliestErrorWins(t *testing.T) {
	for range 100 {
		err := parallel.Batches(t.Context(), make([]int, 100), 1, func(first int, _ []int) error {
			if first >= 40 {
				return fmt.Errorf("item %d", first)
			}
			return nil
		})
		if fmt.Sprint(err) != "item 40" {
			t.Fatalf("got %v", err)
		}
	}
}

func TestCancelling(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	err := parallel.Batches(ctx, make([]int, 3), 1, func(int, []int) error { return errors.New("it ran") })
	if !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
