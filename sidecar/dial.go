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

	"irbudget.dev/irbudget/internal/resolver"
)

var errForbidden = errors.New("this address belongs to irbudget itself, and is never forwarded to; to use the sidecar as a proxy, set HTTP_PROXY to it and call the tool's own URL")

// Resolver looks up the addresses of a host, as *net.Resolver does.
type Resolver interface {
	LookupHost(ctx context.Context, host string) ([]string, error)
}

// newDialer checks the address that a name resolved to, so no alias gets round it.
func newDialer(forbidden []string, names Resolver) *resolver.Dialer {
	byPort := map[string][]string{}
	for _, address := range forbidden {
		if host, port, err := net.SplitHostPort(address); err == nil {
			byPort[port] = append(byPort[port], host)
		}
	}
	dialer := &resolver.Dialer{Lookup: names}
	dialer.Net = net.Dialer{
		Timeout: 10 * time.Second,
		ControlContext: func(ctx context.Context, _, address string, _ syscall.RawConn) error {
			target, err := netip.ParseAddrPort(address)
			if err != nil {
				return err
			}
			for _, host := range byPort[strconv.Itoa(int(target.Port()))] {
				if same, err := reaches(ctx, dialer, target.Addr().Unmap(), host); err != nil {
					return fmt.Errorf("cannot tell whether %s is irbudget's own %s: %w", address, host, err)
				} else if same {
					return errForbidden
				}
			}
			return nil
		},
	}
	return dialer
}

// reaches says whether a connection to target could arrive at a listener on host.
func reaches(ctx context.Context, names Resolver, target netip.Addr, host string) (bool, error) {
	if host == "" {
		return isLocal(target)
	}
	addresses, err := names.LookupHost(ctx, host)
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

// addressCache briefly remembers the addresses of the names that tcp matches give.
type addressCache struct {
	names  Resolver
	recent *memo[[]string]
}

func newAddressCache(names Resolver) *addressCache {
	return &addressCache{names: names, recent: newMemo[[]string](5 * time.Second)}
}

// get calls askMachine only if the proxy has no Resolver of its own.
func (c *addressCache) get(name string, askMachine func() []string) []string {
	if c.names == nil {
		return c.recent.get(name, askMachine)
	}
	return c.recent.get(name, func() []string {
		ctx, cancel := context.WithTimeout(context.Background(), 2*time.Second)
		defer cancel()
		addresses, _ := c.names.LookupHost(ctx, name) // A name that does not resolve matches nothing.
		return addresses
	})
}
