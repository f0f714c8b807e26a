package main

import (
	"fmt"
	"net"

	"irbudget.dev/irbudget/internal/podenv"
)

// listenerSet is every listener of the sidecar.
type listenerSet struct {
	proxy  net.Listener
	health net.Listener
	// captured has one for each address family, and none unless traffic is redirected.
	captured []net.Listener
}

func openListeners() (*listenerSet, error) {
	proxy, err := net.Listen("tcp", *listen)
	if err != nil {
		return nil, err
	}
	health, err := net.Listen("tcp", *healthAddress)
	if err != nil {
		return nil, err
	}
	set := &listenerSet{proxy: proxy, health: health}
	if !*captured {
		return set, nil
	}

	ipv4, err := net.Listen("tcp", fmt.Sprint("127.0.0.1:", podenv.CapturePort))
	if err != nil {
		return nil, err
	}
	set.captured = append(set.captured, ipv4)
	// This fails in a pod without IPv6, which has no such traffic to capture.
	ipv6, err := net.Listen("tcp", fmt.Sprint("[::1]:", podenv.CapturePort))
	if err == nil {
		set.captured = append(set.captured, ipv6)
	}
	return set, nil
}

func (s *listenerSet) addresses() []string {
	addresses := []string{s.proxy.Addr().String(), s.health.Addr().String()}
	for _, listener := range s.captured {
		addresses = append(addresses, listener.Addr().String())
	}
	return addresses
}
