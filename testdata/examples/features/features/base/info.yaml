description: A kernel, systemd, and a root shell on the serial console
type: element
