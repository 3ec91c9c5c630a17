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

// A piece is a partition whose filesystem is ready in a file.
type piece struct {
	Partition
	content *tree.Content
}

// Assemble writes a disk to f, which is empty, from a table as the Garden Linux
// builder's makedisk takes it. A row is a partition's UUID, its type, its size in
// MiB, 1 if syslinux boots it, its file, and perhaps a name, with tabs between.
// Root is the directory that has syslinux's code for the MBR. It returns the files.
func Assemble(ctx context.Context, f *os.File, rows, root string) (files []string, err error) {
	pieces, err := parsePieces(rows)
	if err != nil {
		return nil, err
	}
	var bootCode []byte
	if slices.ContainsFunc(pieces, func(p piece) bool { return p.Syslinux }) {
		bootCode, err = os.ReadFile(filepath.Join(root, "usr/lib/SYSLINUX/gptmbr.bin"))
		if err != nil {
			return nil, err
		}
	}
	t := table{bootCode: bootCode}
	var ids []byte
	end := int64(volume.Mebibyte)
	for i, p := range pieces {
		p.number, p.Offset = i+1, end
		end += p.Size
		// Nothing tells which holes of the file stand for zeros that matter, so all are filled.
		if err := volume.WriteContent(ctx, f, p.Offset, p.content, make([]byte, copySize)); err != nil {
			return nil, err
		}
		t.partitions = append(t.partitions, &p.Partition)
		ids = append(ids, p.id[:]...)
		files = append(files, p.content.HostPath())
	}
	t.size, t.guid = end+volume.Mebibyte, volume.Seed(sha256.Sum256(ids)).GUID("disk")
	if err := f.Truncate(t.size); err != nil {
		return nil, err
	}
	return files, t.writeGPT(f)
}

func parsePieces(table string) (pieces []piece, err error) {
	for number, row := range lexer.Lines(table) {
		if lexer.Trim(row) == "" {
			continue
		}
		p, err := parsePiece(row)
		switch {
		case err != nil:
		case len(pieces) == maxPartitions:
			err = fmt.Errorf("a disk holds only %d partitions", maxPartitions)
		case slices.ContainsFunc(pieces, func(other piece) bool { return other.id == p.id }):
			err = errors.New("an earlier partition has the same UUID")
		}
		if err != nil {
			return nil, lexer.Position{File: "<stdin>", Line: number}.Wrap(err)
		}
		pieces = append(pieces, p)
	}
	if pieces == nil {
		return nil, errors.New("standard input names no partition")
	}
	return pieces, nil
}

func parsePiece(row string) (p piece, err error) {
	fields := strings.FieldsFunc(row, func(r rune) bool { return r == '\t' })
	if len(fields) != 5 && len(fields) != 6 {
		return p, errors.New("a line is UUID, type, MiB, 0 or 1 for syslinux, file and perhaps a name, " +
			"with tabs between")
	}
	id, isID := volume.ParseGUID(fields[0])
	mebibytes, badSize := strconv.ParseUint(fields[2], 10, 30)
	p.id, p.Size = id, int64(mebibytes)*volume.Mebibyte
	p.Syslinux, p.name = fields[3] == "1", strings.Join(fields[5:], "")
	switch {
	case !isID:
		return p, fmt.Errorf("%q is not a UUID", fields[0])
	case badSize != nil || mebibytes == 0:
		return p, fmt.Errorf("the size %q is not a number of MiB", fields[2])
	case fields[3] != "0" && fields[3] != "1":
		return p, fmt.Errorf("the field for syslinux is 0 or 1, not %q", fields[3])
	}
	if err := checkName(p.name); err != nil {
		return p, err
	}
	p.kind, err = parseType(fields[1])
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
