description: Boots through UEFI, with systemd-boot
type: platform
features:
  include: [base]
