//go:build !linux

package capture

import (
	"errors"
	"net"
	"net/netip"
)

var errNotLinux = errors.New("redirecting traffic needs Linux")

func install(Config) error { return errNotLinux }

// OriginalDestination is where a redirected connection was going.
func OriginalDestination(*net.TCPConn) (netip.AddrPort, error) { return netip.AddrPort{}, errNotLinux }
