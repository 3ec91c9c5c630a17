#!/bin/bash
# Times the example's flavour uefi, as a tar: by hand, cold, and from a warm cache.
# Usage: provision.sh MOGRIFY [ROUNDS]. It needs root, and the host's Debian mirror.
set -euo pipefail
mogrify=$1 rounds=${2:-1}
work=$(mktemp -d)
trap 'rm -rf --one-file-system "$work"' EXIT
cp -a "$(dirname "$0")/../examples/features/." "$work"
cd "$work"
mkdir root

# The same mmdebstrap, apt and scripts. It runs in a mount namespace of its own.
by_hand() {
	set -eu
	export DEBIAN_FRONTEND=noninteractive BUILDER_CNAME_BASE=uefi BUILDER_ARCH=$(dpkg --print-architecture)
	mount -t tmpfs -o mode=755 none root
	mmdebstrap --mode=unshare --variant=required --include=apt,ca-certificates --aptopt='APT::Sandbox::User "root"' \
		--skip=cleanup/apt/lists "$(./get_version)" root "deb $(./get_repo) $(./get_version) main"
	mount -t proc none root/proc
	mount --bind -o ro /sys root/sys
	printf '#!/bin/sh\nexit 101\n' | install /dev/stdin root/usr/sbin/policy-rc.d
	INITRD=No chroot root apt-get install -y --no-install-recommends -o Dpkg::Use-Pty=0 "$@"
	chroot root apt-get clean
	cp -r features/{base,uefi}/file.include/. root
	for script in base/exec.config base/exec.late uefi/exec.late; do
		chroot root sh -c "$(< "features/$script")"
	done
	chroot root sh -c "rm -rf $(xargs < features/base/file.exclude)"
	umount root/proc root/sys
	tar --one-file-system --xattrs -C root -cf hand.tar .
}
hand() { unshare --mount --propagation private bash -c "$(declare -f by_hand); by_hand \"\$@\"" bash $("$mogrify" features --print packages uefi); }
build() { "$mogrify" features uefi | "$mogrify" emit --allow-exec -o uefi.tar "$@"; }

measure() {
	TIMEFORMAT="$(printf %-36s "$1") %1R s wall, %1U s user, %1S s system"
	shift
	time "$@" > log 2>&1 || { cat log >&2; exit 1; }
}

for _ in $(seq "$rounds"); do
	rm -rf cache
	measure 'by hand' hand
	measure 'cold' build
	measure 'cold, filling the cache' build --cache cache
	echo '# changed' >> features/base/file.include/etc/profile.d/greeting.sh
	echo '# changed' >> features/base/exec.config
	measure 'warm, a file and a script changed' build --cache cache
	if grep -E '^mogrify: (bootstrap|packages):' log; then
		echo 'the warm build has repeated that' >&2
		exit 1
	fi
done
