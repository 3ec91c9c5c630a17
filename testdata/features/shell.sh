#!/bin/sh
# Copies the host's sh and sleep into a directory, which makes a root that
# scripts can run in, with no bootstrap.
set -eu
for file in /bin/sh /bin/sleep $(ldd /bin/sh /bin/sleep | grep -o '/[^ ]* (' | tr -d '('); do
	install -D "$file" "$1$file"
done
