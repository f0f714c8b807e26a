// Package capture redirects a pod's outbound TCP to its sidecar with nftables,
// and drops the rest except DNS to the pod's resolvers.
package capture

import (
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"
)

// Config describes the sidecar.
type Config struct {
	// SidecarID is the user and group whose traffic is left alone.
	SidecarID uint32
	// Port is where the sidecar listens, on loopback.
	Port uint16
	// Resolvers are the nameservers that the pod may ask.
	Resolvers []netip.Addr
	// Observe redirects TCP but drops nothing.
	Observe bool
}

// probes maps each loopback address to a target of its family. The targets are reserved for documentation,
// so that a probe which escaped would reach no one.
var probes = map[string]netip.AddrPort{
	"127.0.0.1": netip.MustParseAddrPort("192.0.2.1:9"),
	"::1":       netip.MustParseAddrPort("[2001:db8::1]:9"),
}

// Install changes the rules of the caller's network namespace, and proves that they work.
func Install(c Config) error {
	if err := install(c); err != nil {
		return fmt.Errorf("writing nftables rules, which needs NET_ADMIN and Linux 5.2: %w", err)
	}
	routed := false
	for loopback, target := range probes {
		udp, err := net.DialUDP("udp", nil, net.UDPAddrFromAddrPort(target))
		if err != nil {
			continue // the pod has no route in this family; the rules still cover one that comes later
		}
		routed = true
		_, writeErr := udp.Write([]byte{0})
		closeErr := udp.Close()
		if !c.Observe && !errors.Is(writeErr, syscall.EPERM) {
			return fmt.Errorf("UDP to %s is not dropped", target)
		}
		sidecar := netip.AddrPortFrom(netip.MustParseAddr(loopback), c.Port)
		if err := errors.Join(closeErr, proveRedirect(sidecar, target)); err != nil {
			return fmt.Errorf("TCP to %s is not redirected: %w", target, err)
		}
	}
	if !routed {
		return errors.New("the pod has no default route, so the rules cannot be proved")
	}
	return nil
}

// proveRedirect checks that a connection to target arrives at the sidecar's address. It listens there itself,
// because the sidecar has not started yet.
func proveRedirect(sidecar, target netip.AddrPort) error {
	const timeout = 5 * time.Second
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(sidecar))
	if err != nil {
		return err
	}
	defer listener.Close()
	out, err := net.DialTimeout("tcp", target.String(), timeout)
	if err != nil {
		return err
	}
	defer out.Close()
	_ = listener.SetDeadline(time.Now().Add(timeout)) // the listener is open
	in, err := listener.AcceptTCP()
	if err != nil {
		return err
	}
	defer in.Close()
	if original, err := OriginalDestination(in); original != target {
		return errors.Join(fmt.Errorf("it appears to go to %s", original), err)
	}
	return nil
}
