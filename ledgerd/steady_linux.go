package ledgerd

import "golang.org/x/sys/unix"

// Go's own monotonic clock stops while the machine sleeps, and this one does not.
const steadyClockID = unix.CLOCK_BOOTTIME
