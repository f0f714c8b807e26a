// Package version says which build this is.
package version

import (
	"runtime/debug"
	"strings"
)

// stamp is set by the linker in a release.
var stamp string

// String returns the release's version, or else the one that the go command recorded.
func String() string {
	if stamp != "" {
		return stamp
	}
	info, ok := debug.ReadBuildInfo()
	if !ok {
		return ""
	}
	return strings.TrimPrefix(info.Main.Version, "v")
}
