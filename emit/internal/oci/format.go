// Package oci reads and writes container images. [Write] takes a tree, and writes it as layers to
// an OCI layout or to an archive that docker load also accepts. [Open] chooses an image from a
// [Source], and [Image.Read] applies its layers to give a tree. [Image.ReadBase] also keeps the
// layers as a [Base] for a new image. An image's configuration is read into set lines, and written
// from set lines; see [Settings]. An [Index] joins the images of several platforms.
//
// The formats are those of the OCI Image Format Specification (github.com/opencontainers/image-spec),
// and of the archives that docker save writes. This file has their names and JSON documents.
// Start reading at writer.go or reader.go.
package oci

// The files at the top of an image.
const (
	layoutFile = "oci-layout"
	indexFile  = "index.json"
	dockerFile = "manifest.json"
	blobsDir   = "blobs"
	tagsFile   = "repositories" // docker save writes the tags here as well as in dockerFile.

	layoutText = `{"imageLayoutVersion":"1.0.0"}`
)

// Media types. The type of a compressed layer is typeLayer with +gzip or +zstd appended.
const (
	typeIndex    = "application/vnd.oci.image.index.v1+json"
	typeManifest = "application/vnd.oci.image.manifest.v1+json"
	typeConfig   = "application/vnd.oci.image.config.v1+json"
	typeLayer    = "application/vnd.oci.image.layer.v1.tar"

	typeDockerIndex    = "application/vnd.docker.distribution.manifest.list.v2+json"
	typeDockerManifest = "application/vnd.docker.distribution.manifest.v2+json"
	typeDockerConfig   = "application/vnd.docker.container.image.v1+json"
)

// The annotations that name an image in an index. Docker and containerd use annotationName.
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

// An attestation is a manifest that holds statements about an image, such as how the image was built.
// BuildKit sets annotationAttested on the attestation, with the digest of that image as its value.
const annotationAttested = "vnd.docker.reference.digest"

// rootFSType is the only rootfs.type that the specification has.
const rootFSType = "layers"

// Whiteouts are the names in a layer that hide entries of the layers below.
const (
	whiteoutPrefix = ".wh."         // .wh.NAME hides NAME.
	reservedPrefix = ".wh..wh."     // aufs uses such names for its own files.
	opaqueName     = ".wh..wh..opq" // An opaque whiteout hides everything in its directory.
)

// aufsLinkDir is where a layer from aufs keeps the files that its hard links point to.
const aufsLinkDir = ".wh..wh.plnk"

// A descriptor points to a blob by its digest and size.
type descriptor struct {
	MediaType   string            `json:"mediaType"`
	Digest      digest            `json:"digest"`
	Size        int64             `json:"size"`
	Platform    *indexPlatform    `json:"platform,omitempty"`
	Annotations map[string]string `json:"annotations,omitempty"`

	ArtifactType string `json:"artifactType,omitempty"`
}

// An index lists manifests, or other indexes.
type index struct {
	SchemaVersion int          `json:"schemaVersion"`
	MediaType     string       `json:"mediaType"`
	Manifests     []descriptor `json:"manifests"`

	Annotations map[string]string `json:"annotations,omitempty"`
}

// A manifest lists the configuration and the layers of one image.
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

// A config is an image configuration.
type config struct {
	Created string `json:"created,omitempty"`
	Author  string `json:"author,omitempty"`
	platform
	Process process `json:"config"`
	RootFS  struct {
		Type    string   `json:"type"`
		DiffIDs []digest `json:"diff_ids"` // the digests of the uncompressed layers
	} `json:"rootfs"`
	History []step `json:"history,omitempty"`
}

// A process holds the execution parameters, which say how a container is run.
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

// A step is an item of a configuration's history. The steps without EmptyLayer correspond to the layers, in order.
type step struct {
	Created    string `json:"created,omitempty"`
	CreatedBy  string `json:"created_by,omitempty"`
	Author     string `json:"author,omitempty"`
	Comment    string `json:"comment,omitempty"`
	EmptyLayer bool   `json:"empty_layer,omitempty"`

	raw object // all fields of a step that was read, including unknown ones
}

// An indexPlatform is the platform of a descriptor.
type indexPlatform struct {
	platform
	raw object // all fields as they were read, including unknown ones
}
