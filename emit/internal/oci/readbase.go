package oci

import (
	"context"
	"fmt"
	"math"

	"mogrify/emit/internal/input"
	"mogrify/transform/parallel"
)

// maxListers is how many layers are read at once to make their listings (see [Image.ReadBase]). It bounds
// the memory of the decompressors on a machine with many cores.
const maxListers = 4

// ReadBase is [Image.Read] for an image that a new image is built on. Few files of a base are ever
// read, so ReadBase puts off unpacking them. It takes the entries of a compressed layer from the layer's
// listing, which is its tar without the contents of its files. The listings are kept in cacheDir between
// runs, unless cacheDir is "".
//
// The digests of the blobs are still being checked when ReadBase returns. Reading a file,
// copying a layer and [Base.Check] wait for those checks. The caller must close the base.
func (img *Image) ReadBase(ctx context.Context, out *input.Image, cacheDir string) (*Base, error) {
	b := &Base{
		name:           img.name,
		digest:         img.digest,
		maxTime:        math.MaxInt64,
		rawConfig:      img.rawConfig,
		listedPlatform: img.listedPlatform,
	}
	// The files of the base are read after this call returns, so the background work must not end with ctx.
	background, stop := context.WithCancel(context.WithoutCancel(ctx))
	b.stop = stop
	// These annotations say where the base was built, and would be wrong for the new image.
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
	b.platform = img.settings.config.platform
	b.history = img.settings.config.History
	// Keep the part of the configuration that the base's set lines express. The writer compares the new
	// configuration with that part, to find the fields that the user has changed.
	b.fromLines = parseObject(encode(&img.fromLines.config))
	return b, nil
}

// addLayers sets the layers of the base, and returns their distinct blobs. A manifest may list a blob several times.
func (b *Base) addLayers(ctx context.Context, layers []sourceLayer) (distinct []*baseBlob, _ error) {
	type identity struct {
		name   string
		diffID digest
	}
	blobs := map[identity]*baseBlob{}
	for i, l := range layers {
		if err := l.identify(ctx); err != nil {
			return nil, l.wrapError(i, err)
		}
		id := identity{l.name, l.diffID}
		if blobs[id] == nil {
			blobs[id] = &baseBlob{layer: l, checked: make(chan struct{})}
			distinct = append(distinct, blobs[id])
		}
		b.layers = append(b.layers, baseLayer{sourceLayer: l, blob: blobs[id]})
	}
	return distinct, nil
}

// startChecks checks the digests of the blobs in the background.
func (b *Base) startChecks(ctx context.Context, blobs []*baseBlob) {
	b.checks.Go(func() {
		// Every check must start, also after ctx has ended, since a reader may be waiting for the result.
		// Each batch is one blob, which keeps its own error, so Batches cannot fail.
		_ = parallel.Batches(context.WithoutCancel(ctx), blobs, 1, func(_ int, one []*baseBlob) error {
			one[0].check(ctx)
			return nil
		})
	})
}

// listLayers gets the listings of the compressed layers in parallel. Errors in the layers are left
// for [Base.applyLayers], which reports them in order.
func listLayers(ctx context.Context, blobs []*baseBlob, cacheDir string) error {
	listers := make(chan struct{}, maxListers)
	return parallel.Batches(ctx, blobs, 1, func(_ int, one []*baseBlob) error {
		listers <- struct{}{}
		defer func() { <-listers }()
		if one[0].layer.MediaType != typeLayer {
			one[0].loadListing(ctx, cacheDir)
		}
		return nil
	})
}

// applyLayers adds the entries of the layers to out. Their contents are unpacked later, under the background context.
func (b *Base) applyLayers(ctx, background context.Context, out *input.Image) error {
	for i, l := range b.layers {
		blob := l.blob
		if blob.listing != nil && blob.unpacker == nil {
			if b.spool.file == nil {
				b.spool.file = l.file.Set().NewScratch()
			}
			blob.unpacker = &unpacker{ctx: background, blob: blob, spool: &b.spool}
		}
		err := blob.apply(ctx, out, func(err error) error { return b.wrapError(i, err) })
		if err == nil {
			continue
		}
		// If this layer or a lower layer has a wrong digest, that damage is reported instead, as the likely cause.
		for j := range i + 1 {
			if checkErr := b.layers[j].blob.wait(ctx); checkErr != nil {
				return b.layers[j].wrapError(j, checkErr)
			}
		}
		return l.wrapError(i, err)
	}
	return nil
}

// wrapError adds the names of the base and of one of its layers to an error.
func (b *Base) wrapError(position int, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", b.name, b.layers[position].wrapError(position, err))
}

// Check waits until the digests of all layers are checked, and fails if a digest is wrong.
func (b *Base) Check() error {
	for i, l := range b.layers {
		if err := l.blob.wait(context.Background()); err != nil {
			return b.wrapError(i, err)
		}
	}
	return nil
}

// Close stops the background work, and releases the scratch file that holds the unpacked files.
// The base's contents cannot be read afterwards.
func (b *Base) Close() {
	b.stop()
	b.checks.Wait()
	for _, l := range b.layers {
		if l.blob.unpacker != nil {
			l.blob.unpacker.close()
		}
	}
	if b.spool.file != nil {
		b.spool.file.Close()
	}
}
