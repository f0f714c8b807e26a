package sidecar

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"
	"time"
)

var errForbidden = errors.New("this address belongs to irbudget itself, and is never forwarded to; to use the sidecar as a proxy, set HTTP_PROXY to it and call the tool's own URL")

// newDialer checks the address that a name resolved to, so no alias gets round it.
func newDialer(forbidden []string) *net.Dialer {
	byPort := map[string][]string{}
	for _, address := range forbidden {
		if host, port, err := net.SplitHostPort(address); err == nil {
			byPort[port] = append(byPort[port], host)
		}
	}
	return &net.Dialer{
		Timeout: 10 * time.Second,
		ControlContext: func(ctx context.Context, _, address string, _ syscall.RawConn) error {
			target, err := netip.ParseAddrPort(address)
			if err != nil {
				return err
			}
			for _, host := range byPort[strconv.Itoa(int(target.Port()))] {
				if same, err := reaches(ctx, target.Addr().Unmap(), host); err != nil {
					return fmt.Errorf("cannot tell whether %s is irbudget's own %s: %w", address, host, err)
				} else if same {
					return errForbidden
				}
			}
			return nil
		},
	}
}

// reaches says whether a connection to target could arrive at a listener on host.
func reaches(ctx context.Context, target netip.Addr, host string) (bool, error) {
	if host == "" {
		return isLocal(target)
	}
	addrs, err := net.DefaultResolver.LookupNetIP(ctx, "ip", host)
	for _, addr := range addrs {
		switch addr = addr.Unmap(); {
		case addr.IsUnspecified():
			return isLocal(target)
		case addr == target, addr.IsLoopback() && target.IsUnspecified():
			return true, nil
		}
	}
	return false, err
}

func isLocal(target netip.Addr) (bool, error) {
	if target.IsLoopback() || target.IsUnspecified() {
		return true, nil
	}
	addrs, err := net.InterfaceAddrs()
	return slices.ContainsFunc(addrs, func(a net.Addr) bool {
		network, ok := a.(*net.IPNet)
		return ok && network.IP.Equal(target.AsSlice())
	}), err
}
