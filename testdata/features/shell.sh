#!/bin/sh
# Usage: shell.sh DIR [PROGRAM...]
# Copies the host's sh, sleep and those programs from /bin into DIR, which makes
# a root that scripts can run in, with no bootstrap.
set -eu
root=$1
shift
programs=$(printf '/bin/%s ' sh sleep "$@")
for file in $programs $(ldd $programs | grep -o '/[^ ]* (' | tr -d '(' | sort -u); do
	install -D "$file" "$root$file"
done
