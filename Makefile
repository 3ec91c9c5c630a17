# make demo and make test need only Go. See the README for the other targets.

GO      ?= go
PREFIX  ?= /usr/local
VERSION ?= $(shell git describe --tags --always --dirty 2>/dev/null | sed 's/^v//')
BUILD    = CGO_ENABLED=0 $(GO) build -trimpath -tags '$(TAGS)' -ldflags '-s -w -X main.version=$(VERSION)'

# Go's ./... leaves out testdata.
PACKAGES = ./... ./testdata/need ./testdata/sample ./testdata/bench/...

.PHONY: build demo test test-race test-boot vet lint fuzz bench bench-provision chart install uninstall dist clean

build:
	$(BUILD) -o bin/mogrify ./cmd/mogrify

demo: build
	rm -rf out/demo
	mkdir -p out
	cp -R testdata/examples/firmware out/demo
	PATH="$$PWD/bin:$$PATH" $(MAKE) --no-print-directory -C out/demo

test:
	$(GO) test $(TESTFLAGS) $(PACKAGES)

test-race:
	$(GO) test -race -short $(TESTFLAGS) $(PACKAGES)

test-boot:
	$(GO) test -tags boot -timeout 60m -v -run Boot ./cmd/mogrify

vet:
	$(GO) vet -tags boot $(PACKAGES)
	$(GO) vet -tags portable ./emit/...

LINT ?= golangci-lint
lint:
	$(LINT) run $(PACKAGES)

FUZZTIME ?= 2m
fuzz:
	@set -e; for package in $$($(GO) list ./...); do \
		for target in $$($(GO) test -list '^Fuzz' $$package | grep '^Fuzz'); do \
			echo "$$package $$target"; \
			$(GO) test -run '^$$' -fuzz "^$$target\$$" -fuzztime $(FUZZTIME) $$package; \
		done; \
	done

# BENCH names sections; see docs/performance.md.
bench:
	$(BUILD) -o out/bench/ ./cmd/mogrify ./testdata/bench/...
	out/bench/bench out/bench $(BENCH)

bench-provision: build
	bash testdata/bench/provision.sh "$$PWD/bin/mogrify"

chart:
	$(GO) run ./testdata/bench -chart docs/performance.md > docs/performance.svg

# The names to install beside osmogrify: mogrify, pkgmogrify, mksquashfs, sqfstar.
LINKS ?= mogrify
export DESTDIR PREFIX LINKS VERSION GO
install: build
	sh cmd/mogrify/dist/install.sh bin/mogrify

uninstall:
	sh cmd/mogrify/dist/install.sh --remove

dist:
	sh cmd/mogrify/dist/dist.sh dist

clean:
	rm -rf bin dist out
