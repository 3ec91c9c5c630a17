package sbom

// These types are the parts of CycloneDX 1.6 that mogrify writes. Their names and fields follow
// the JSON schema at schemaURL.

const schemaURL = "http://cyclonedx.org/schema/bom-1.6.schema.json"

// A document is a whole bill of materials.
type document struct {
	Schema       string       `json:"$schema"`
	Format       string       `json:"bomFormat"`
	SpecVersion  string       `json:"specVersion"`
	SerialNumber string       `json:"serialNumber,omitempty"`
	Version      int          `json:"version"`
	Metadata     metadata     `json:"metadata"`
	Components   []component  `json:"components"`
	Dependencies []dependency `json:"dependencies"`
}

// metadata says when and how the document was made. Its Component is the system as a whole.
type metadata struct {
	Timestamp  string      `json:"timestamp"`
	Lifecycles []lifecycle `json:"lifecycles"`
	Tools      tools       `json:"tools"`
	Component  component   `json:"component"`
}

// A lifecycle names the phase of the product's life in which the document was made.
type lifecycle struct {
	Phase string `json:"phase"`
}

// tools lists the programs that made the document.
type tools struct {
	Components []component `json:"components"`
}

// A component is a package, the operating system, or a tool. Dependencies refer to it by Ref.
type component struct {
	Ref         string          `json:"bom-ref,omitempty"`
	Type        string          `json:"type"`
	Publisher   string          `json:"publisher,omitempty"`
	Name        string          `json:"name"`
	Version     string          `json:"version,omitempty"`
	Description string          `json:"description,omitempty"`
	Licenses    []licenseChoice `json:"licenses,omitempty"`
	PURL        string          `json:"purl,omitempty"`
	Properties  []Property      `json:"properties,omitempty"`
}

// A licenseChoice is an element of a component's licenses. The schema also allows an SPDX
// expression here, which mogrify does not write.
type licenseChoice struct {
	License license `json:"license"`
}

// A license is given by a free-form name, and not by an SPDX id.
type license struct {
	Name string `json:"name"`
}

// A Property is a fact for which CycloneDX has no field.
type Property struct {
	Name  string `json:"name"`
	Value string `json:"value"`
}

// A dependency lists the components that the component Ref depends on directly.
type dependency struct {
	Ref       string   `json:"ref"`
	DependsOn []string `json:"dependsOn,omitempty"`
}
