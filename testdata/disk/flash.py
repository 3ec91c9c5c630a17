"""flash.py IMAGE CARD: copy only what IMAGE has allocated onto a card full of 0xff, as bmaptool would."""
import os
import sys

image = os.open(sys.argv[1], os.O_RDONLY)
size = os.fstat(image).st_size
with open(sys.argv[2], "wb") as card:
    card.write(b"\xff" * size)
    end = 0
    while end < size:
        try:
            start = os.lseek(image, end, os.SEEK_DATA)
        except OSError:
            break
        end = os.lseek(image, start, os.SEEK_HOLE)
        card.seek(start)
        card.write(os.pread(image, end - start, start))
