package oci

import (
	"bytes"
	"slices"
	"strings"
)

// IsImage reports whether the files are a container image, and not some other
// tree. An image counts even if it is damaged or truncated, or if its files are symbolic
// links that lead outside it. Reading such an image then fails, so its blobs are never
// taken for a root filesystem.
func (s *Source) IsImage() bool {
	names := s.list(".")
	has := func(name string) bool { return slices.Contains(names, name) }
	switch {
	case has(layoutFile) && (has(indexFile) || has(blobsDir) || len(names) == 1):
		return true
	case isSkopeoDir(s): // Reading it fails with a message that names the format.
		return true
	case len(s.dockerImages()) > 0:
		return true
	case has(blobsDir) && s.hasIndex():
		return true
	}
	// Most tools write the index and the manifest last, so a truncated archive has only blobs.
	isOther := func(name string) bool { return !isImageFile(name) }
	return !slices.ContainsFunc(names, isOther) && slices.ContainsFunc(names, s.holdsBlob)
}

// isSkopeoDir reports whether s is in the format of skopeo's dir: transport, which cannot be read.
func isSkopeoDir(s *Source) bool {
	version, _ := s.readFile("version") // An unreadable file has no such prefix.
	return bytes.HasPrefix(version, []byte("Directory Transport Version:"))
}

// dockerImages returns the items of dockerFile. It returns nil if the file is missing, or is an
// unrelated file with that common name.
func (s *Source) dockerImages() []dockerImage {
	var images []dockerImage
	err := loadFile(s, dockerFile, "", &images)
	if err != nil || len(images) == 0 || images[0].Config == "" || images[0].Layers == nil {
		return nil
	}
	return images
}

// hasIndex reports whether indexFile is an index, and not some other file of that common name.
func (s *Source) hasIndex() bool {
	var top index
	err := loadFile(s, indexFile, "", &top)
	return err == nil && top.SchemaVersion == 2 && len(top.Manifests) > 0
}

// isImageFile reports whether name is expected in the top directory of an OCI layout, or of an
// archive that docker save writes.
func isImageFile(name string) bool {
	return slices.Contains([]string{layoutFile, indexFile, dockerFile, blobsDir, tagsFile}, name) ||
		isNamedByDigest(name)
}

func isNamedByDigest(name string) bool {
	stem, _, _ := strings.Cut(name, ".")
	return digestInName(stem) != ""
}

// holdsBlob reports whether a top-level name is a layer, a configuration, or a directory that holds
// either. Being named by a digest is not enough, since caches name their files that way too.
func (s *Source) holdsBlob(name string) bool {
	switch {
	case name == blobsDir:
		return slices.ContainsFunc(s.list(blobsDir+"/sha256"), isNamedByDigest)
	case !isNamedByDigest(name):
		return false
	case strings.HasSuffix(name, ".tar"):
		return true
	}
	inside := s.list(name)
	// The older format of docker save has a directory with these files for each layer.
	if slices.Contains(inside, "layer.tar") || slices.Contains(inside, "VERSION") {
		return true
	}
	var c config
	return loadFile(s, name, "", &c) == nil && c.RootFS.Type == rootFSType
}
