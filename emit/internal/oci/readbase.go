package oci

import (
	"context"
	"fmt"
	"math"

	"mogrify/emit/internal/input"
	"mogrify/transform/parallel"
)

// maxListers bounds the memory of the decompressors on a machine with many cores.
const maxListers = 8

// ReadBase is [Image.Read] for an image that another one is built on. Few of its files
// are ever read, so it unpacks none of them yet. CacheDir, unless it is "", keeps the
// listings of the layers between runs.
//
// The digests of the blobs are still being checked when ReadBase returns. Reading a file,
// copying a layer and [Base.Check] wait for that. The caller must close the base.
func (img *Image) ReadBase(ctx context.Context, out *input.Image, cacheDir string) (*Base, error) {
	b := &Base{name: img.name, digest: img.digest, latest: math.MaxInt64, stored: img.stored, listedAs: img.listedAs}
	// The contents outlive this call, and so may outlive its context.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	b.stop = stop
	// These say where the base was built, and would be false of the new image.
	delete(img.settings.annotations, annotationSource)
	delete(img.settings.annotations, annotationRevision)

	distinct, err := b.addLayers(ctx, img.layers)
	if err == nil {
		b.startChecks(background, distinct)
		err = listLayers(ctx, distinct, cacheDir)
	}
	if err == nil {
		err = b.applyLayers(ctx, background, out)
	}
	if err == nil {
		err = img.finish(out)
	}
	if err != nil {
		b.Close()
		return nil, err
	}
	b.root = snapshot(out.Root)
	b.platform, b.history = img.settings.config.platform, img.settings.config.History
	b.described = parseObject(encode(&img.described.config))
	return b, nil
}

// addLayers gives the base its layers, and returns the blobs among them. A manifest may list a blob several times.
func (b *Base) addLayers(ctx context.Context, layers []storedLayer) (distinct []*baseBlob, _ error) {
	type identity struct {
		name   string
		diffID digest
	}
	blobs := map[identity]*baseBlob{}
	for i, l := range layers {
		if err := l.identify(ctx); err != nil {
			return nil, l.explain(i, err)
		}
		id := identity{l.name, l.diffID}
		if blobs[id] == nil {
			blobs[id] = &baseBlob{layer: l, checked: make(chan struct{})}
			distinct = append(distinct, blobs[id])
		}
		b.layers = append(b.layers, baseLayer{storedLayer: l, blob: blobs[id]})
	}
	return distinct, nil
}

// identify gives the layer a true media type, and two digests that are well formed.
func (l *storedLayer) identify(ctx context.Context) error {
	if _, err := l.diffID.newHash(); err != nil {
		return err
	}
	l.detectType()
	if l.Digest == "" {
		return l.checkBlob(ctx)
	}
	return nil
}

func (b *Base) startChecks(ctx context.Context, blobs []*baseBlob) {
	b.checks.Go(func() {
		// Every check must start, also after ctx has ended, since a reader may wait for it.
		_ = parallel.Batches(context.WithoutCancel(ctx), blobs, 1, func(_ int, one []*baseBlob) error {
			one[0].check(ctx)
			return nil
		})
	})
}

// listLayers lists the compressed layers side by side. It leaves their faults for later, to be reported in order.
func listLayers(ctx context.Context, blobs []*baseBlob, cacheDir string) error {
	listers := make(chan struct{}, maxListers)
	return parallel.Batches(ctx, blobs, 1, func(_ int, one []*baseBlob) error {
		listers <- struct{}{}
		defer func() { <-listers }()
		if one[0].layer.MediaType != typeLayer {
			one[0].list(ctx, cacheDir)
		}
		return nil
	})
}

// applyLayers gives out the entries of the layers. Their contents are unpacked under the context background.
func (b *Base) applyLayers(ctx, background context.Context, out *input.Image) error {
	for i, l := range b.layers {
		blob := l.blob
		if blob.listing != nil && blob.unpacker == nil {
			blob.unpacker = &unpacker{ctx: background, blob: blob, spool: &b.spool}
		}
		err := blob.apply(ctx, out, func(err error) error { return b.explain(i, err) })
		if err == nil {
			continue
		}
		// Damage to this layer, or to one below, would explain the error.
		for j := range i + 1 {
			if damage := b.layers[j].blob.wait(ctx); damage != nil {
				return b.layers[j].explain(j, damage)
			}
		}
		return l.explain(i, err)
	}
	return nil
}

// explain names the base and one of its layers in an error.
func (b *Base) explain(position int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", b.name, b.layers[position].explain(position, err))
}

// Check waits until the digests of all layers are checked, and fails if one is wrong.
func (b *Base) Check() error {
	for i, l := range b.layers {
		if err := l.blob.wait(context.Background()); err != nil {
			return b.explain(i, err)
		}
	}
	return nil
}

// Close ends the life of the contents of the base.
func (b *Base) Close() {
	b.stop()
	b.checks.Wait()
	for _, l := range b.layers {
		if l.blob.unpacker != nil {
			l.blob.unpacker.close()
		}
	}
	b.spool.close()
}
