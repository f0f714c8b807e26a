package classify

import (
	"slices"

	"irbudget.dev/irbudget/internal/policy"
)

// carries says whether m takes a connection, and so any request on it.
func carries(m *policy.Match, isTLS bool) bool {
	return m.Protocol == policy.TCP || m.Protocol == policy.TLS && isTLS
}

// needsOpening says whether the connections to m's hosts must be read, because a request in one could be charged, need a
// credential, or belong to an invalid class.
func needsOpening(m *policy.Match) bool {
	if len(m.Class.Faults) > 0 {
		return true
	}
	if m.Protocol.Unopened() || m.OnlyNamesHosts() {
		return false
	}
	return !m.Class.Free || m.Class.Credential != nil
}

// Connection says whether a connection to host passes through unopened, and at what price.
func (c *Classifier) Connection(host policy.Host, isTLS bool) (_ Verdict, passes bool) {
	matches := c.forHost(host).matches
	if slices.ContainsFunc(matches, needsOpening) {
		return Verdict{}, false
	}
	call := &call{req: &Request{Host: host, Secret: noSecret}}
	var found finding
	for _, m := range matches {
		if carries(m, isTLS) && call.verdict.Refusal == nil {
			call.verdict.Refusal = call.apply(m, nil, &found)
		}
	}
	call.addEffect(found.valuations)
	return call.verdict, found.matched
}

// Reads says whether any class could match the requests inside a connection to host.
func (c *Classifier) Reads(host policy.Host) bool {
	v := c.forHost(host)
	return len(v.fallbacks) > 0 || slices.ContainsFunc(v.matches, func(m *policy.Match) bool { return !m.Protocol.Unopened() })
}

// TCPHosts lists the names that tcp matches give for a port. An empty one is "*".
func (c *Classifier) TCPHosts(port uint16) (names []string) {
	for _, pattern := range c.tcp {
		if pattern.AllowsPort(port) {
			names = append(names, pattern.Name)
		}
	}
	return names
}
