#!/bin/sh
# Checks the GPT of a disk, cuts its partitions out as DISK.1, DISK.2 and so on,
# and has each filesystem checked.
set -eu
sfdisk --verify "$1" 2>&1 | grep -q '^No errors detected'
sfdisk --dump "$1" | sed -n 's/.*start= *\([0-9]*\), size= *\([0-9]*\).*/\1 \2/p' | {
	n=0
	while read -r start size; do
		n=$((n + 1))
		dd if="$1" of="$1.$n" bs=64K skip=$((start / 128)) count=$((size / 128)) conv=sparse status=none
		type=$(blkid -p -s TYPE -o value "$1.$n")
		case $type in
		ext4) e2fsck -fn "$1.$n" >&2 ;;
		vfat) fsck.vfat -n "$1.$n" > "$1.said" && [ "$(wc -l < "$1.said")" = 2 ] || { cat "$1.said" >&2; exit 1; } ;;
		*) [ "$type" = swap ] ;;
		esac
		echo "$n: $type is sound"
	done
}
