package resolver

import (
	"context"
	"errors"
	"net"
	"syscall"
	"time"
)

// minDialTimeout is the least time that one of a name's addresses gets.
const minDialTimeout = 2 * time.Second

// Lookup is a *Resolver or a *net.Resolver.
type Lookup interface {
	LookupHost(ctx context.Context, host string) ([]string, error)
}

// Dialer is a net.Dialer that can take its addresses from a Lookup.
type Dialer struct {
	// Net makes each connection. Its Timeout, which must be set, covers the lookup and all addresses.
	Net net.Dialer
	// Lookup is nil for the machine's own resolver.
	Lookup Lookup
}

// LookupHost returns the addresses that DialContext would try.
func (d *Dialer) LookupHost(ctx context.Context, host string) ([]string, error) {
	if d.Lookup == nil {
		return net.DefaultResolver.LookupHost(ctx, host)
	}
	return d.Lookup.LookupHost(ctx, host)
}

// DialContext tries the addresses of a host:port in turn.
func (d *Dialer) DialContext(ctx context.Context, network, address string) (net.Conn, error) {
	if d.Lookup == nil {
		return d.Net.DialContext(ctx, network, address)
	}
	host, port, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, d.Net.Timeout)
	defer cancel()
	addresses, err := d.Lookup.LookupHost(ctx, host)
	if err != nil {
		return nil, err
	}
	deadline, _ := ctx.Deadline()
	failure := error(&net.DNSError{Name: host, Err: errNotFound.Error(), IsNotFound: true})
	for i, ip := range addresses {
		attempt := d.Net
		attempt.Timeout = max(time.Until(deadline)/time.Duration(len(addresses)-i), minDialTimeout)
		conn, err := attempt.DialContext(ctx, network, net.JoinHostPort(ip, port))
		if err == nil {
			return conn, nil
		}
		// The first error says most, unless it is only that the pod lacks that family.
		if i == 0 || errors.Is(failure, syscall.ENETUNREACH) {
			failure = err
		}
	}
	return nil, failure
}
