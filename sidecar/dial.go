package sidecar

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"syscall"
	"time"

	"irbudget.dev/irbudget/internal/resolver"
	"irbudget.dev/irbudget/sidecar/internal/admit"
)

const dialTimeout = 10 * time.Second

// newDialer returns a dialer that refuses the forbidden addresses, each a host:port. It checks the address that a name has
// resolved to, so that no alias gets round it.
func newDialer(forbidden []string, names Resolver) *resolver.Dialer {
	hostsByPort := map[string][]string{}
	for _, address := range forbidden {
		if host, port, err := net.SplitHostPort(address); err == nil {
			hostsByPort[port] = append(hostsByPort[port], host)
		}
	}
	dialer := &resolver.Dialer{Lookup: names}
	dialer.Net = net.Dialer{
		Timeout: dialTimeout,
		ControlContext: func(ctx context.Context, _, address string, _ syscall.RawConn) error {
			return checkNotForbidden(ctx, dialer, hostsByPort, address)
		},
	}
	return dialer
}

// checkNotForbidden fails if a connection to address could arrive at one of the hosts that are forbidden on its port.
func checkNotForbidden(ctx context.Context, names Resolver, hostsByPort map[string][]string, address string) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return err
	}
	for _, host := range hostsByPort[strconv.Itoa(int(target.Port()))] {
		forbidden, err := reaches(ctx, names, target.Addr().Unmap(), host)
		if err != nil {
			return fmt.Errorf("cannot tell whether %s is irbudget's own %s: %w", address, host, err)
		}
		if forbidden {
			return admit.ErrForbiddenAddress
		}
	}
	return nil
}

// reaches says whether a connection to target could arrive at a listener on host.
func reaches(ctx context.Context, names Resolver, target netip.Addr, host string) (bool, error) {
	if host == "" {
		return isLocal(target)
	}
	addresses, lookupErr := names.LookupHost(ctx, host)
	for _, address := range addresses {
		addr, err := netip.ParseAddr(address)
		if err != nil {
			return false, err
		}
		addr = addr.Unmap()
		switch {
		case addr.IsUnspecified():
			return isLocal(target)
		case addr == target, addr.IsLoopback() && target.IsUnspecified():
			return true, nil
		}
	}
	return false, lookupErr
}

// isLocal says whether target is one of this machine's addresses.
func isLocal(target netip.Addr) (bool, error) {
	if target.IsLoopback() || target.IsUnspecified() {
		return true, nil
	}
	addrs, err := net.InterfaceAddrs()
	if err != nil {
		return false, err
	}
	isTarget := func(addr net.Addr) bool {
		network, ok := addr.(*net.IPNet)
		return ok && network.IP.Equal(target.AsSlice())
	}
	return slices.ContainsFunc(addrs, isTarget), nil
}
