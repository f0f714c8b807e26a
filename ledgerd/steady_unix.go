//go:build linux || darwin

package ledgerd

import (
	"time"

	"golang.org/x/sys/unix"
)

// steadyClock counts the time since some moment in the past. Nobody can set it.
func steadyClock() time.Duration {
	var reading unix.Timespec
	_ = unix.ClockGettime(steadyClockID, &reading) // It fails only for a clock that does not exist.
	return time.Duration(reading.Nano())
}
