package mogrify

import (
	"context"
	"crypto/sha256"
	"encoding/hex"

	"mogrify/transform/tree"
)

// addDigests gives each file the attribute sha256, so that a diff of two
// streams shows a change of content too.
func (img *Image) addDigests(ctx context.Context) error {
	if err := img.tree.LocateAll(ctx); err != nil {
		return err
	}
	buf := make([]byte, 256<<10)
	hash := sha256.New()
	addToHash := func(piece []byte, _ int64) error {
		_, err := hash.Write(piece)
		return err
	}
	for n := range img.tree.Root.Inodes() {
		if n.Kind != tree.File {
			continue
		}
		hash.Reset()
		if err := n.Content.Read(ctx, buf, addToHash); err != nil {
			return n.Errorf("%w", err)
		}
		n.SetAttr("sha256", hex.EncodeToString(hash.Sum(nil)))
	}
	return nil
}
