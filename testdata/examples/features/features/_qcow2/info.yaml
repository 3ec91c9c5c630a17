description: Offers the disk as a .qcow2
type: flag
