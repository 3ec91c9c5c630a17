# Firmware from a folder and a few lines, without root.

ARCH ?= amd64
export SOURCE_DATE_EPOCH = 1700000000
.DELETE_ON_ERROR:

# diff exits with 1, since the two differ.
all: firmware.tar.gz firmware.sqfs edited.sqfs
	tar -tvf firmware.tar.gz
	mogrify du -h firmware.sqfs
	ls -l firmware.sqfs edited.sqfs
	mogrify diff firmware.sqfs edited.sqfs || test $$? = 1

# The stream is text, so grep can edit it too.
overlay.p5m: $(shell find overlay)
	mogrify scan --all-root overlay | grep -v '\.orig ' > $@

firmware.tar.gz firmware.sqfs: overlay.p5m site.mog
	mogrify emit -D ARCH=$(ARCH) -M $@.d -o $@ overlay.p5m site.mog

# An image is an input too, and its blocks are copied as they are.
edited.sqfs: firmware.sqfs edit.p5m
	mogrify emit --verify -o $@ $^

-include *.d
