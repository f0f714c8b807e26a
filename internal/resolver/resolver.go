// Package resolver looks names up for the sidecar of an enforced pod.
//
// Go's own resolver cannot be kept from reading /etc/hosts and /etc/resolv.conf,
// which the sidecar shares with the agent. This one depends only on its Config.
package resolver

import (
	"cmp"
	"context"
	"errors"
	"net"
	"net/netip"
	"slices"
	"strings"
	"sync"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sync/singleflight"
)

// lookupTimeout bounds one lookup, with all of its queries.
const lookupTimeout = 10 * time.Second

var loopback = []netip.Addr{netip.MustParseAddr("127.0.0.1"), netip.IPv6Loopback()}

// Resolver is a stub resolver. It keeps no cache.
type Resolver struct {
	config Config
	// lookups lets a burst of connections to one name share one lookup.
	lookups singleflight.Group
}

// New returns a Resolver that reads no file.
func New(config Config) *Resolver { return &Resolver{config: config} }

// LookupHost returns the addresses of host, as net.Resolver does.
func (r *Resolver) LookupHost(ctx context.Context, host string) ([]string, error) {
	addrs, err := r.lookup(ctx, host)
	if err != nil {
		return nil, &net.DNSError{Name: host, Err: err.Error(), UnwrapErr: err, IsNotFound: errors.Is(err, errNotFound)}
	}
	addresses := make([]string, len(addrs))
	for i, addr := range addrs {
		addresses[i] = addr.String()
	}
	return addresses, nil
}

func (r *Resolver) lookup(ctx context.Context, host string) ([]netip.Addr, error) {
	if addr, err := netip.ParseAddr(host); err == nil {
		return []netip.Addr{addr}, nil
	}
	name := canonical(host)
	if name == "localhost" {
		return loopback, nil
	}
	if addrs, ok := r.config.Aliases[name]; ok {
		return addrs, nil
	}
	results := r.lookups.DoChan(name, func() (any, error) {
		// Other callers may still be waiting when the first one gives up.
		shared, cancel := context.WithTimeout(context.WithoutCancel(ctx), lookupTimeout)
		defer cancel()
		return r.search(shared, name)
	})
	select {
	case result := <-results:
		return result.Val.([]netip.Addr), result.Err
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// search returns the addresses of the first full name that has any.
func (r *Resolver) search(ctx context.Context, name string) ([]netip.Addr, error) {
	candidates, lastResort := fullNames(name, r.config.Search)
	var failure error
	for _, candidate := range candidates {
		addrs, err := r.addresses(ctx, candidate)
		switch {
		case err == nil:
			return addrs, nil
		case errors.Is(err, errNotFound):
		case errors.Is(err, errServerFailed):
			// One broken search domain must not hide the others.
			failure = cmp.Or(failure, err)
		default:
			// An agent can make queries get lost, so silence never leads to another name.
			return nil, err
		}
	}
	if failure != nil {
		return nil, failure
	}
	if lastResort == "" {
		return nil, errNotFound
	}
	return r.addresses(ctx, lastResort)
}

// fullNames lists what name may stand for, in the order in which to try them.
//
// Kubernetes searches the pod's own namespace first, where a pod with the hostname
// "example" and the subdomain "com" would answer for example.com. So for a name
// with a dot, that namespace is the last resort, for when no other name exists.
func fullNames(name string, search []string) (candidates []string, lastResort string) {
	if !strings.Contains(name, ".") {
		for _, domain := range search {
			candidates = append(candidates, name+"."+domain)
		}
		return append(candidates, name), ""
	}
	cluster := clusterDomain(search)
	if cluster != "" {
		if isWithin(name, cluster) {
			return []string{name}, ""
		}
		lastResort = name + "." + search[0]
		search = search[1:]
	}
	var inCluster, elsewhere []string
	for _, domain := range search {
		if cluster != "" && isWithin(domain, cluster) {
			inCluster = append(inCluster, name+"."+domain)
		} else {
			elsewhere = append(elsewhere, name+"."+domain)
		}
	}
	return slices.Concat(inCluster, []string{name}, elsewhere), lastResort
}

// clusterDomain is empty unless the list starts as the kubelet's does, with NAMESPACE.svc.DOMAIN.
func clusterDomain(search []string) string {
	if len(search) == 0 {
		return ""
	}
	labels := strings.SplitN(search[0], ".", 3)
	if len(labels) < 3 || labels[1] != "svc" {
		return ""
	}
	return labels[2]
}

func isWithin(name, domain string) bool { return name == domain || strings.HasSuffix(name, "."+domain) }

// addresses asks for both families at once. They alternate in the result, so that
// a dialer soon reaches a family that works.
func (r *Resolver) addresses(ctx context.Context, name string) ([]netip.Addr, error) {
	var v4, v6 []netip.Addr
	var err4, err6 error
	var queries sync.WaitGroup
	queries.Go(func() { v4, err4 = query(ctx, r.config.Servers, name, dnsmessage.TypeA) })
	queries.Go(func() { v6, err6 = query(ctx, r.config.Servers, name, dnsmessage.TypeAAAA) })
	queries.Wait()

	var addrs []netip.Addr
	for i := range max(len(v4), len(v6)) {
		if i < len(v4) {
			addrs = append(addrs, v4[i])
		}
		if i < len(v6) {
			addrs = append(addrs, v6[i])
		}
	}
	if len(addrs) > 0 {
		return addrs, nil
	}
	return nil, cmp.Or(err4, err6, errNotFound)
}
