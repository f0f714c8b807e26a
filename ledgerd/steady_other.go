//go:build !linux && !darwin

package ledgerd

import "time"

var processStart = time.Now()

// steadyClock counts the time since some moment in the past. Nobody can set it.
func steadyClock() time.Duration { return time.Since(processStart) }
