description: Boots through a BIOS, with syslinux
type: platform
features:
  include: [base]
