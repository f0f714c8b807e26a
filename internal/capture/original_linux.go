package capture

import (
	"encoding/binary"
	"errors"
	"net"
	"net/netip"

	"golang.org/x/sys/unix"
)

// OriginalDestination is where a redirected connection was going.
func OriginalDestination(conn *net.TCPConn) (destination netip.AddrPort, err error) {
	raw, err := conn.SyscallConn()
	if err != nil {
		return destination, err
	}
	read := originalDestination6
	if conn.LocalAddr().(*net.TCPAddr).IP.To4() != nil {
		read = originalDestination4
	}
	controlErr := raw.Control(func(fd uintptr) {
		destination, err = read(int(fd))
	})
	return destination, errors.Join(controlErr, err)
}

// originalDestination4 reads a sockaddr_in. Package unix has no getter for one, so this borrows a getter whose buffer is large enough.
func originalDestination4(fd int) (netip.AddrPort, error) {
	buffer, err := unix.GetsockoptIPv6Mreq(fd, unix.SOL_IP, unix.SO_ORIGINAL_DST)
	if err != nil {
		return netip.AddrPort{}, err
	}
	sockaddr := buffer.Multiaddr
	port := binary.BigEndian.Uint16(sockaddr[2:])
	return netip.AddrPortFrom(netip.AddrFrom4([4]byte(sockaddr[4:])), port), nil
}

// originalDestination6 reads a sockaddr_in6, through a getter whose result starts with one.
func originalDestination6(fd int) (netip.AddrPort, error) {
	info, err := unix.GetsockoptIPv6MTUInfo(fd, unix.SOL_IPV6, unix.SO_ORIGINAL_DST)
	if err != nil {
		return netip.AddrPort{}, err
	}
	// The port is in network byte order.
	port := binary.BigEndian.Uint16(binary.NativeEndian.AppendUint16(nil, info.Addr.Port))
	return netip.AddrPortFrom(netip.AddrFrom16(info.Addr.Addr), port), nil
}
