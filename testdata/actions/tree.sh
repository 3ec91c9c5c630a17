# Makes tree.p5m, a small tree with every kind of entry, and its payloads.
printf '#!/bin/sh\n' > script
printf '%3000s' text > text
: > blank
cat > tree.p5m <<'END'
user username=ann uid=1000
group groupname=staff gid=50
file script path=bin/run mode=4755 link-group=run
file script path=bin/start mode=4755 link-group=run
link path=bin/go target=run
link path=bin/lost target=nowhere
link path=bin/notes target=/home/notes.txt
node path=dev/null type=char major=1 minor=3 mode=0666
node path=dev/sda type=block major=8 minor=0 mode=0660 group=6
node path=dev/pipe type=fifo
node path=dev/sock type=socket
file text path=home/notes.txt owner=ann group=staff mode=0600 xattr.user.by=ann xattr.trusted.level=3
file blank path="home/a && b" owner=ann
file text path=src/app/main.c
file blank path=src/app/.git/HEAD
dir path=var/empty
END
