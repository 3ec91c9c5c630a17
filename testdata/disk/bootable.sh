# Makes grub.img and syslinux.img from root.tar, with other tools than mogrify. Each has /boot in partition 1.
# A booted disk prints the file "word" of both partitions, records the boot in both, and shuts down.
set -eu
mkdir root
tar -C root --numeric-owner --xattrs -xpf root.tar
mv root/boot boot
mkdir root/boot
echo unchanged | tee root/etc/word > boot/word
cat > root/etc/profile.d/greeting.sh <<'END'
echo "The root says $(cat /etc/word), and $(findmnt -no SOURCE /boot) says $(cat /boot/word)."
cat /etc/word | tee -a /var/boots >> /boot/boots
systemctl poweroff
END

# GRUB has its boot code in the MBR and its core in the gap. The root is a logical partition.
mkdir boot/grub
cat > boot/grub/grub.cfg <<END
linux /$(cd boot && echo vmlinuz-*) root=LABEL=ROOT console=ttyS0 no_timer_check quiet
initrd /$(cd boot && echo initrd.img-*)
boot
END
printf 'LABEL=ROOT / ext4 defaults 0 1\nPARTUUID=1234abcd-01 /boot ext2 defaults 0 2\n' > root/etc/fstab
truncate -s 600M grub.img
printf 'label: dos\nlabel-id: 0x1234abcd\n1M,64M,83,*\n65M,,5\n66M,,83\n' | sfdisk -q grub.img
mke2fs -q -t ext2 -E offset=$((1 << 20)) -d boot grub.img 64M
mke2fs -q -t ext4 -b 4096 -L ROOT -E offset=$((66 << 20)) -d root grub.img 534M
grub-mkimage -O i386-pc -p '(hd0,msdos1)/grub' -o core.img biosdisk part_msdos ext2 normal linux boot
dd if=/usr/lib/grub/i386-pc/boot.img of=grub.img bs=440 count=1 conv=notrunc status=none
dd if=core.img of=grub.img seek=1 conv=notrunc status=none
rm -r boot/grub

# syslinux is installed after the files, so ldlinux.sys lies where a new filesystem would not put it.
printf 'LABEL=ROOT / ext4 defaults 0 1\nUUID=AB12-CD34 /boot vfat defaults 0 2\n' > root/etc/fstab
truncate -s 600M syslinux.img
printf 'label: gpt\nstart=1M,size=64M,type=U,attrs=LegacyBIOSBootable\nstart=65M,size=534M\n' | sfdisk -q syslinux.img
mkfs.vfat -F 32 -s 1 -i AB12CD34 -h 2048 --offset 2048 syslinux.img 65536 > /dev/null
mcopy -s -i syslinux.img@@1M boot/* ::
syslinux --install --offset $((1 << 20)) --directory syslinux syslinux.img
dd if=/usr/lib/syslinux/mbr/gptmbr.bin of=syslinux.img conv=notrunc status=none
mke2fs -q -t ext4 -b 4096 -L ROOT -E offset=$((65 << 20)) -d root syslinux.img 534M
rm -r root boot
