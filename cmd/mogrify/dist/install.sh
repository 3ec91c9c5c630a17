#!/bin/sh
# install.sh BINARY [HOST-BINARY]: make install. HOST-BINARY writes the manual
# pages and completions, if BINARY is for another system.
# install.sh --remove: make uninstall.
#
# ImageMagick has a mogrify too, so the program is installed as osmogrify, and
# each name in $LINKS is a link to it. No other program's file is replaced.
set -eu
binary=$1
writer=$(cd "$(dirname -- "${2:-$1}")" && pwd)/$(basename -- "${2:-$1}")
source=$(dirname "$0")/../../..
top=${DESTDIR:-}$PREFIX
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# The binary, and all that it writes, holds the name of its Go package.
foreign() { { [ -e "$1" ] || [ -L "$1" ]; } && ! grep -q mogrify/cmd/mogrify "$1" 2>/dev/null; }

put() { # MODE SOURCE TARGET
	if foreign "$top/$3"; then
		echo "install: $top/$3 is another program's, and is left alone" >&2
	else
		mkdir -p "$(dirname "$top/$3")"
		rm -f "$top/$3"
		cp "$2" "$top/$3"
		chmod "$1" "$top/$3"
	fi
}

document() { # NAME
	ln -s "$writer" "$scratch/$1"
	"$scratch/$1" --man-pages "$scratch/$1.man"
	for page in "$scratch/$1.man"/*; do put 644 "$page" "share/man/man1/${page##*/}"; done
	for pair in "bash:bash-completion/completions/$1" "zsh:zsh/site-functions/_$1" "fish:fish/vendor_completions.d/$1.fish"; do
		"$scratch/$1" --completion "${pair%%:*}" >"$scratch/completion"
		put 644 "$scratch/completion" "share/${pair#*:}"
	done
}

# rival prints another mogrify that ours would hide, or be hidden by.
rival() {
	case :$PATH: in *:"$top/bin":*) ;; *) return ;; esac
	echo "$PATH" | tr : '\n' | while read -r dir; do
		if foreign "$dir/mogrify"; then echo "$dir/mogrify" && break; fi
	done
}

if [ "$binary" = --remove ]; then
	cd "$top"
	# The links come first, while they still lead to the binary.
	for file in bin/pkgmogrify bin/mksquashfs bin/sqfstar bin/mogrify bin/osmogrify share/man/man1/*mogrify*.1 \
		share/bash-completion/completions/*mogrify share/zsh/site-functions/_*mogrify share/fish/vendor_completions.d/*mogrify.fish; do
		foreign "$file" || rm -f "$file"
	done
	rm -rf share/doc/osmogrify
	exit
fi

umask 022
for name in osmogrify $LINKS; do
	case $name in
	mogrify) continue ;;
	osmogrify | pkgmogrify | mksquashfs | sqfstar) ;;
	*) echo "install: LINKS takes mogrify, pkgmogrify, mksquashfs and sqfstar, not $name" >&2 && exit 1 ;;
	esac
	if foreign "$top/bin/$name"; then
		echo "install: $top/bin/$name is another program's; choose another PREFIX" >&2
		exit 1
	fi
done
put 755 "$binary" bin/osmogrify
document osmogrify
mkdir -p "$top/share/doc/osmogrify"
cp -R "$source/README.md" "$source/docs" "$top/share/doc/osmogrify"
echo "installed $top/bin/osmogrify"
for name in $LINKS; do
	if [ "$name" = mogrify ]; then
		other=$(rival)
		if foreign "$top/bin/mogrify" || [ -n "$other" ]; then
			echo "install: ${other:-$top/bin/mogrify} is another program's, so call this one osmogrify" >&2
			continue
		fi
		document mogrify
	fi
	ln -sf osmogrify "$top/bin/$name"
	echo "installed $top/bin/$name"
done
