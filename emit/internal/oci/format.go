// Package oci reads and writes container images. [Write] spreads a tree over
// layers, in an archive that is also what docker save writes, or in a layout.
// [Read] applies the layers of such an image, and can keep them as a [Base] for
// the next. The configuration travels as set lines; see [Settings]. An [Index]
// joins the images of several platforms.
package oci

import (
	"crypto/sha256"
	"crypto/sha512"
	"encoding/hex"
	"fmt"
	"hash"
	"strings"

	"mogrify/lexer"
)

// The files at the top of an image.
const (
	layoutFile = "oci-layout"
	indexFile  = "index.json"
	dockerFile = "manifest.json"
	blobsDir   = "blobs"
	tagsFile   = "repositories" // of docker save, which also has the tags in dockerFile

	layoutText = `{"imageLayoutVersion":"1.0.0"}`
)

// Media types. Those of compressed layers end in +gzip or +zstd.
const (
	typeIndex    = "application/vnd.oci.image.index.v1+json"
	typeManifest = "application/vnd.oci.image.manifest.v1+json"
	typeConfig   = "application/vnd.oci.image.config.v1+json"
	typeLayer    = "application/vnd.oci.image.layer.v1.tar"

	typeDockerIndex    = "application/vnd.docker.distribution.manifest.list.v2+json"
	typeDockerManifest = "application/vnd.docker.distribution.manifest.v2+json"
	typeDockerConfig   = "application/vnd.docker.container.image.v1+json"
)

// The annotations by which an index names an image. Docker and containerd go by the second.
const (
	annotationRef  = "org.opencontainers.image.ref.name"
	annotationName = "io.containerd.image.name"
)

// The annotations that say where an image comes from.
const (
	annotationBaseDigest = "org.opencontainers.image.base.digest"
	annotationSource     = "org.opencontainers.image.source"
	annotationRevision   = "org.opencontainers.image.revision"
)

// annotationAttested is BuildKit's. It has the digest of the image that an attestation is about.
const annotationAttested = "vnd.docker.reference.digest"

// rootFSType is the only rootfs.type that the specification has.
const rootFSType = "layers"

// Names in a layer that hide what the layers below have.
const (
	whiteoutPrefix = ".wh."
	reservedPrefix = ".wh..wh."
	opaqueName     = ".wh..wh..opq"
)

// aufsLinkDir is where a layer from aufs keeps the files that its hard links point to.
const aufsLinkDir = ".wh..wh.plnk"

type descriptor struct {
	MediaType   string            `json:"mediaType"`
	Digest      digest            `json:"digest"`
	Size        int64             `json:"size"`
	Platform    *indexPlatform    `json:"platform,omitempty"`
	Annotations map[string]string `json:"annotations,omitempty"`

	ArtifactType string `json:"artifactType,omitempty"`
}

type index struct {
	SchemaVersion int          `json:"schemaVersion"`
	MediaType     string       `json:"mediaType"`
	Manifests     []descriptor `json:"manifests"`

	Annotations map[string]string `json:"annotations,omitempty"`
}

type manifest struct {
	SchemaVersion int               `json:"schemaVersion"`
	MediaType     string            `json:"mediaType"`
	Config        descriptor        `json:"config"`
	Layers        []descriptor      `json:"layers"`
	Annotations   map[string]string `json:"annotations,omitempty"`
}

// A dockerImage is an item of dockerFile. It has paths where a manifest has digests.
type dockerImage struct {
	Config   string
	RepoTags []string
	Layers   []string
}

type config struct {
	Created string `json:"created,omitempty"`
	Author  string `json:"author,omitempty"`
	platform
	Process process `json:"config"`
	RootFS  struct {
		Type    string   `json:"type"`
		DiffIDs []digest `json:"diff_ids"` // of the layers as plain tars
	} `json:"rootfs"`
	History []step `json:"history,omitempty"`
}

// A process is how a container is run.
type process struct {
	User         string              `json:",omitempty"`
	ExposedPorts map[string]struct{} `json:",omitempty"`
	Env          []string            `json:",omitempty"`
	Entrypoint   []string            `json:",omitempty"`
	Cmd          []string            `json:",omitempty"`
	Volumes      map[string]struct{} `json:",omitempty"`
	WorkingDir   string              `json:",omitempty"`
	Labels       map[string]string   `json:",omitempty"`
	StopSignal   string              `json:",omitempty"`

	// Docker's additions.
	Healthcheck *healthcheck `json:",omitempty"`
	Shell       []string     `json:",omitempty"`
	OnBuild     []string     `json:",omitempty"`
}

type healthcheck struct {
	Test                                          []string `json:",omitempty"`
	Interval, Timeout, StartPeriod, StartInterval int64    `json:",omitempty"` // nanoseconds
	Retries                                       int      `json:",omitempty"`
}

// A step is an item of the history. Those that are not empty match the layers.
type step struct {
	Created    string `json:"created,omitempty"`
	CreatedBy  string `json:"created_by,omitempty"`
	Author     string `json:"author,omitempty"`
	Comment    string `json:"comment,omitempty"`
	EmptyLayer bool   `json:"empty_layer,omitempty"`

	stored object // all fields of a step that was read, known or not
}

// An indexPlatform is the platform of a descriptor.
type indexPlatform struct {
	platform
	stored object // all its fields, known or not
}

// A digest is ALGORITHM:HEX.
type digest string

func (d digest) algorithm() string {
	name, _, _ := strings.Cut(string(d), ":")
	return name
}

// newHash returns the hash that d was made with. It fails unless d is well
// formed, which makes it safe as a path.
func (d digest) newHash() (hash.Hash, error) {
	var h hash.Hash
	name, digits, _ := strings.Cut(string(d), ":")
	switch name {
	case "sha256":
		h = sha256.New()
	case "sha512":
		h = sha512.New()
	}
	if h == nil || len(digits) != 2*h.Size() || strings.Trim(digits, "0123456789abcdef") != "" {
		return nil, fmt.Errorf("%q is not a sha256 or sha512 digest", lexer.Shorten(string(d)))
	}
	return h, nil
}

func (d digest) path() string { return blobsDir + "/" + strings.Replace(string(d), ":", "/", 1) }

func digestOf(algorithm string, h hash.Hash) digest {
	return digest(algorithm + ":" + hex.EncodeToString(h.Sum(nil)))
}

// check compares d with what h has been given.
func (d digest) check(h hash.Hash) error {
	if got := digestOf(d.algorithm(), h); got != d {
		return fmt.Errorf("it is damaged: its digest is %s, and should be %s", got, d)
	}
	return nil
}
