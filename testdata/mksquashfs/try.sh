# Makes a small tree, and for each line of the file "calls" runs that command and
# shows what the image holds. In a line, "sq" is mogrify mksquashfs, and the image
# is "image". The argument is the columns to show: m for modes, o for owners,
# and t for times.
umask 022
mkdir -p tree/bin tree/etc/empty tree/src/lib other/bin
echo '#!/bin/sh' > tree/bin/run
ln tree/bin/run tree/bin/start
ln -s run tree/bin/go
touch tree/etc/.key tree/src/main.c tree/src/lib/util.c other/bin/more
find tree other -exec touch -h -d @1000000000 {} +
touch -d @1100000000 tree/src/main.c

sq() { mogrify mksquashfs "$@"; }

list() {
	unsquashfs -lln -d '' image | awk -v show="$1" '{
		path = $0; sub(/^.* [0-9][0-9]:[0-9][0-9] ?/, "", path)
		match($0, /[0-9]+-[0-9]+-[0-9]+/)
		printf " %s%s%s%s%s", show == "" ? "" : " ", show ~ /m/ ? $1 " " : "", show ~ /o/ ? $2 " " : "",
			show ~ /t/ ? substr($0, RSTART, RLENGTH) " " : "", (path == "" ? "/" : path) (show == "" ? "" : "\n")
	} END { if (show == "") print "" }'
}

while read -r call; do
	printf '$ %s\n' "$call"
	rm -f image
	eval "$call" < /dev/null 2>&1 || echo "status $?"
	test ! -e image || list "$1"
done < calls
