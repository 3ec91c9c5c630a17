echo "This is $(cat /etc/image-name), with its root on $(findmnt -no LABEL /)."
