package disk

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"mogrify/emit/internal/volume"
	"mogrify/lexer"
	"mogrify/transform/tree"
)

// A partitionFile is a partition whose filesystem has already been written to a file.
type partitionFile struct {
	Partition
	content *tree.Content
}

// Assemble writes a disk to the empty file f, as the Garden Linux builder's makedisk does. Each of
// the rows has tab-separated fields: a partition's UUID, its type, its size in MiB, 1 if syslinux
// boots the partition or else 0, its file, and an optional name. The boot code of syslinux is read
// from below rootDir. Assemble returns the paths of the files that it copied.
func Assemble(ctx context.Context, f *os.File, rows, rootDir string) (files []string, err error) {
	partitions, err := parseRows(rows)
	if err != nil {
		return nil, err
	}
	var bootCode []byte
	if slices.ContainsFunc(partitions, func(p partitionFile) bool { return p.Syslinux }) {
		bootCode, err = os.ReadFile(filepath.Join(rootDir, "usr/lib/SYSLINUX/gptmbr.bin"))
		if err != nil {
			return nil, err
		}
	}
	t := partitionTable{bootCode: bootCode}
	var ids []byte
	// The first and the last mebibyte of the disk are left for the two copies of the GPT.
	end := int64(volume.Mebibyte)
	for i, p := range partitions {
		p.number, p.Offset = i+1, end
		end += p.Size
		// The filesystem may depend on zeros in the file's holes, so every byte is written.
		if err := volume.WriteContent(ctx, f, p.Offset, p.content, make([]byte, copySize)); err != nil {
			return nil, err
		}
		t.partitions = append(t.partitions, &p.Partition)
		ids = append(ids, p.id[:]...)
		files = append(files, p.content.HostPath())
	}
	t.size = end + volume.Mebibyte
	t.guid = volume.Seed(sha256.Sum256(ids)).GUID("disk")
	if err := f.Truncate(t.size); err != nil {
		return nil, err
	}
	return files, t.writeGPT(f)
}

func parseRows(rows string) (partitions []partitionFile, err error) {
	for number, row := range lexer.Lines(rows) {
		if lexer.Trim(row) == "" {
			continue
		}
		p, err := parseRow(row)
		switch {
		case err != nil:
		case len(partitions) == maxPartitions:
			err = fmt.Errorf("a disk holds only %d partitions", maxPartitions)
		case slices.ContainsFunc(partitions, func(other partitionFile) bool { return other.id == p.id }):
			err = errors.New("an earlier partition has the same UUID")
		}
		if err != nil {
			return nil, lexer.Position{File: "<stdin>", Line: number}.Wrap(err)
		}
		partitions = append(partitions, p)
	}
	if partitions == nil {
		return nil, errors.New("standard input names no partition")
	}
	return partitions, nil
}

func parseRow(row string) (p partitionFile, err error) {
	fields := strings.FieldsFunc(row, func(r rune) bool { return r == '\t' })
	if len(fields) != 5 && len(fields) != 6 {
		return p, errors.New("a line is UUID, type, MiB, 0 or 1 for syslinux, file and perhaps a name, " +
			"with tabs between")
	}
	id, isID := volume.ParseGUID(fields[0])
	// A count of 30 bits keeps the size in bytes below [volume.MaxSize].
	mebibytes, sizeErr := strconv.ParseUint(fields[2], 10, 30)
	p.id, p.Size = id, int64(mebibytes)*volume.Mebibyte
	p.Syslinux = fields[3] == "1"
	p.name = strings.Join(fields[5:], "") // The sixth field is optional.
	switch {
	case !isID:
		return p, fmt.Errorf("%q is not a UUID", fields[0])
	case sizeErr != nil || mebibytes == 0:
		return p, fmt.Errorf("the size %q is not a number of MiB", fields[2])
	case fields[3] != "0" && fields[3] != "1":
		return p, fmt.Errorf("the field for syslinux must be 0 or 1, not %q", fields[3])
	}
	if err := checkName(p.name); err != nil {
		return p, err
	}
	p.typeGUID, err = parseType(fields[1])
	if err != nil {
		return p, err
	}
	p.content, err = tree.HostContent(fields[4])
	if err == nil && p.content.Size > p.Size {
		const text = "%s has %s, and does not fit in %s"
		err = fmt.Errorf(text, fields[4], volume.SizeText(p.content.Size), volume.SizeText(p.Size))
	}
	return p, err
}
