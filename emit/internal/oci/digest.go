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

// A digest identifies content by its hash, in the form ALGORITHM:HEX.
type digest string

func (d digest) algorithm() string {
	name, _, _ := strings.Cut(string(d), ":")
	return name
}

// newHash returns a new hash of d's algorithm. It fails unless d is well formed.
// A digest that has passed this check is safe to use as a path.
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

// path returns the blob's path in an OCI image layout: blobs/ALGORITHM/HEX.
func (d digest) path() string { return blobsDir + "/" + strings.Replace(string(d), ":", "/", 1) }

func digestOf(algorithm string, h hash.Hash) digest {
	return digest(algorithm + ":" + hex.EncodeToString(h.Sum(nil)))
}

// check returns an error unless the bytes that were written to h have the digest d.
func (d digest) check(h hash.Hash) error {
	if got := digestOf(d.algorithm(), h); got != d {
		return fmt.Errorf("it is damaged: its digest is %s, and should be %s", got, d)
	}
	return nil
}
