// Package version says which build this is.
package version

import (
	"runtime/debug"
	"strings"
)

// stamp is set by the linker in a release.
var stamp string

// String is the release's version, or else what the go command recorded.
func String() string {
	if info, ok := debug.ReadBuildInfo(); stamp == "" && ok {
		return strings.TrimPrefix(info.Main.Version, "v")
	}
	return stamp
}
