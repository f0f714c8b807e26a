package policy

import (
	"errors"
	"math"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
)

// Host is a destination in canonical form: a lower-case name without a final
// dot, or an address. Port is zero if none was given.
type Host struct {
	Name string
	Port uint16
}

func (h Host) String() string { return net.JoinHostPort(h.Name, strconv.Itoa(int(h.Port))) }

// A host name's last label must not be a number, because resolvers read 0x7f.1 as an address.
var (
	hostName     = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*$`)
	numericLabel = regexp.MustCompile(`(^|\.)([0-9]+|0x[0-9a-f]*)$`)
)

var errHost = errors.New("must be a host name in ASCII or an address, with an optional port and no scheme or path, " +
	"as in api.example.com or 127.0.0.1:8080")

// ParseHost reads host or host:port.
func ParseHost(s string) (Host, error) {
	h, err := splitPort(s)
	if err != nil {
		return Host{}, err
	}
	if addr, err := netip.ParseAddr(h.Name); err == nil && addr.Zone() == "" {
		h.Name = addr.Unmap().String()
		return h, nil
	}
	h.Name = strings.TrimSuffix(strings.ToLower(h.Name), ".")
	if len(h.Name) > 253 || !hostName.MatchString(h.Name) || numericLabel.MatchString(h.Name) {
		return Host{}, errHost
	}
	return h, nil
}

// splitPort separates the port, if there is one. It does not check the name.
func splitPort(s string) (Host, error) {
	bracketed := strings.HasPrefix(s, "[")
	if bracketed && strings.HasSuffix(s, "]") {
		return Host{Name: s[1 : len(s)-1]}, nil
	}
	// Several colons without brackets are an IPv6 address, which then has no port.
	if !bracketed && strings.Count(s, ":") != 1 {
		return Host{Name: s}, nil
	}
	name, digits, err := net.SplitHostPort(s)
	port, _ := strconv.ParseUint(digits, 10, 17)
	if err != nil || port == 0 || port > math.MaxUint16 {
		return Host{}, errHost
	}
	return Host{name, uint16(port)}, nil
}

// HostPattern is a host, "*.suffix" or "*", with an optional port.
type HostPattern struct {
	// Name is the host, ".suffix" or empty.
	Name string
	port uint16
}

func parseHostPattern(s string) (HostPattern, error) {
	if s == "*" || strings.HasPrefix(s, "*:") {
		h, err := splitPort(s)
		return HostPattern{port: h.Port}, err
	}
	suffix, wild := strings.CutPrefix(s, "*.")
	h, err := ParseHost(suffix)
	if err != nil {
		return HostPattern{}, errors.New(err.Error() + `; a wildcard is "*.example.com" or "*"`)
	}
	if wild {
		h.Name = "." + h.Name
	}
	return HostPattern{h.Name, h.Port}, nil
}

// Port returns the pattern's port, or zero if it matches any.
func (p HostPattern) Port() uint16 { return p.port }

// AllowsPort says whether the pattern's port, if it has one, is this one.
func (p HostPattern) AllowsPort(port uint16) bool { return p.port == 0 || p.port == port }

// PatternNames lists the Name of every pattern that can match h, most specific first.
func (h Host) PatternNames(yield func(string) bool) {
	if !yield(h.Name) {
		return
	}
	for i := range len(h.Name) {
		if h.Name[i] == '.' && !yield(h.Name[i:]) {
			return
		}
	}
	yield("")
}

func (p HostPattern) String() string {
	name := p.Name
	if name == "" || name[0] == '.' {
		name = "*" + name
	}
	if p.port == 0 {
		return name
	}
	return Host{name, p.port}.String()
}
