#!/bin/sh
# dist.sh DIR: make dist. For each of $TARGETS it writes an archive, and for
# Linux a .deb; then their checksums. It needs GNU tar, and no root.
set -eu
mkdir -p "$1"
out=$(cd "$1" && pwd)
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
SOURCE_DATE_EPOCH=${SOURCE_DATE_EPOCH:-$(git log -1 --format=%ct 2>/dev/null || echo 0)}
export SOURCE_DATE_EPOCH CGO_ENABLED=0
umask 022

# Debian's versions start with a digit and grow, and a bare commit does neither.
case $VERSION in *.*) version=$VERSION ;; *) version=0~$SOURCE_DATE_EPOCH.${VERSION:-unknown} ;; esac
build() { "$GO" build -trimpath -ldflags "-s -w -X main.version=$version" -o "$1" ./cmd/mogrify; }
stage() { # DIR PREFIX LINKS
	DESTDIR=$1 PREFIX=$2 LINKS=$3 sh cmd/mogrify/dist/install.sh "$work/binary" "$work/mogrify" >/dev/null
}

deb() { # ARCH
	# /usr/bin/mogrify is ImageMagick's, and mksquashfs is squashfs-tools'. Those
	# who want these names put the folder of links on their PATH.
	stage "$work/deb" /usr ""
	gzip -9n "$work"/deb/usr/share/man/man1/*
	mv "$work/deb/usr/share/zsh/site-functions" "$work/deb/usr/share/zsh/vendor-completions"
	mkdir -p "$work/deb/usr/lib/osmogrify/bin" "$work/deb/DEBIAN"
	for name in mogrify pkgmogrify mksquashfs sqfstar; do ln -s ../../../bin/osmogrify "$work/deb/usr/lib/osmogrify/bin/$name"; done
	cat >"$work/deb/DEBIAN/control" <<-END
		Package: osmogrify
		Version: $version
		Architecture: $1
		Maintainer: $(git log -1 --format='%an <%ae>' 2>/dev/null || echo unknown)
		Installed-Size: $(du -sk "$work/deb" | cut -f 1)
		Section: devel
		Priority: optional
		Depends: libc6
		Recommends: libdeflate0, libisal2, libzstd1, liblzma5, liblz4-1, liblzo2-2
		Suggests: mmdebstrap, uidmap, e2fsprogs, syslinux, file
		Description: filter for package manifests that writes OS images
		 It reads pkgmogrify manifests, mksquashfs actions, muddle instructions and
		 Garden Linux features, and writes squashfs, tar, cpio and disk images.
	END
	dpkg-deb --root-owner-group -Zxz --build "$work/deb" "$out/osmogrify_${version}_$1.deb" >/dev/null
	rm -r "$work/deb"
}

rm -f "$out"/mogrify-*.tar.gz "$out"/osmogrify_*.deb
build "$work/mogrify"
for target in ${TARGETS:-linux/amd64 linux/arm64 illumos/amd64 darwin/amd64 darwin/arm64 freebsd/amd64}; do
	system=${target%/*} arch=${target#*/}
	name=mogrify-$version-$system-$arch
	(export GOOS="$system" GOARCH="$arch" && build "$work/binary")
	stage "$work/archive" "/$name" mogrify
	tar -C "$work/archive" --sort=name --owner=0 --group=0 --numeric-owner --mtime="@$SOURCE_DATE_EPOCH" -czf "$out/$name.tar.gz" "$name"
	rm -r "$work/archive"
	if [ "$system" != linux ]; then
		continue
	elif command -v dpkg-deb >/dev/null; then
		deb "$arch"
	else
		echo "dist: there is no dpkg-deb, so no .deb for $arch" >&2
	fi
done

cd "$out"
rm -f SHA256SUMS
sums=$(sha256sum -- * 2>/dev/null || shasum -a 256 -- *)
echo "$sums" | tee SHA256SUMS
