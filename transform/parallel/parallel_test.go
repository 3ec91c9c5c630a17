package parallel_test

import (
	"context"
	"errors"
	"fmt"
	"runtime"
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

func TestOneWorkerGoesInOrder(t *testing.T) {
	for _, limit := range []int{0, 1} {
		var got []int
		ctx := parallel.WithLimit(t.Context(), limit)
		err := parallel.Batches(ctx, make([]int, 4), 1, func(first int, _ []int) error {
			for range 1000 * (4 - first) { // A second worker would overtake this one.
				runtime.Gosched()
			}
			got = append(got, first)
			return nil
		})
		if diff := cmp.Diff([]int{0, 1, 2, 3}, got); diff != "" || err != nil {
			t.Errorf("a limit of %d: %v\n%s", limit, err, diff)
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
