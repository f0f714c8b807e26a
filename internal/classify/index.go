package classify

import (
	"slices"
	"strings"
	"sync"

	"irbudget.dev/irbudget/internal/policy"
)

// Classifier indexes a registry by host. It is safe for concurrent use.
type Classifier struct {
	byHost map[string][]hostMatch
	tcp    []policy.HostPattern
	mcp    []*policy.Match
	ports  map[uint16]bool // These are the ports that some pattern names.
	views  sync.Map        // This caches a *view for each policy.Host that forHost uses as a key.
}

// view is what applies to the hosts that the same patterns match.
type view struct {
	// mcp is the part of matches that is MCP.
	matches, mcp []*policy.Match
	fallbacks    []*policy.Class
	// wildcard is the pattern by which matches name the hosts, or empty if they name one host exactly.
	wildcard string
	// invalid is the first class of matches that has faults, or nil.
	invalid *policy.Class
	// bySegment has the index of each of matches, under a segment that its path needs, or else under the zero key.
	bySegment map[segmentKey][]int
}

type segmentKey struct {
	at     int
	folded string
}

// fold returns the same key for an ASCII string and for every string that strings.EqualFold takes to be equal to it.
func fold(s string) string { return strings.ToLower(strings.ToUpper(s)) }

// near lists, in order, the matches whose first path could match either reading of p.
func (v *view) near(p *Path) []int {
	found := slices.Clone(v.bySegment[segmentKey{}])
	for _, segments := range [...][]string{p.segments, p.loose} {
		for at, segment := range segments {
			found = append(found, v.bySegment[segmentKey{at, fold(segment)}]...)
		}
	}
	slices.Sort(found)
	return slices.Compact(found)
}

type hostMatch struct {
	pattern policy.HostPattern
	match   *policy.Match
}

// New indexes classes.
func New(classes []*policy.Class) *Classifier {
	c := &Classifier{byHost: map[string][]hostMatch{}, ports: map[uint16]bool{}}
	for _, class := range classes {
		for _, m := range class.AllMatches() {
			if m.Protocol == policy.MCP {
				c.mcp = append(c.mcp, m)
			}
			for _, pattern := range m.Hosts {
				c.byHost[pattern.Name] = append(c.byHost[pattern.Name], hostMatch{pattern, m})
				c.ports[pattern.Port()] = true
				if m.Protocol == policy.TCP && !slices.Contains(c.tcp, pattern) {
					c.tcp = append(c.tcp, pattern)
				}
			}
		}
	}
	return c
}

// forHost returns the view of a host. Views are cached by the pattern that matches, and not by the host's own name, so an
// agent cannot grow the cache by calling new hosts.
func (c *Classifier) forHost(host policy.Host) *view {
	var key policy.Host
	for name := range host.PatternNames {
		if c.byHost[name] != nil && host.Name != "" {
			key.Name = "=" + name
			break
		}
	}
	if host.Name == "" {
		key.Name = "unnamed"
	}
	if c.ports[host.Port] {
		key.Port = host.Port
	}
	if known, ok := c.views.Load(key); ok {
		return known.(*view)
	}
	v := &view{bySegment: map[segmentKey][]int{}}
	v.matches, v.fallbacks = c.search(host)
	v.wildcard = c.wildcardFor(host)
	for i, m := range v.matches {
		if m.Protocol == policy.MCP {
			v.mcp = append(v.mcp, m)
		} else {
			at, literal := m.Paths[0].LastLiteral()
			key := segmentKey{at, fold(literal)}
			v.bySegment[key] = append(v.bySegment[key], i)
		}
		if v.invalid == nil && len(m.Class.Faults) > 0 {
			v.invalid = m.Class
		}
	}
	c.views.Store(key, v)
	return v
}

// wildcardFor returns the most specific pattern for host, without its port, if that is a wildcard.
func (c *Classifier) wildcardFor(host policy.Host) string {
	for name := range host.PatternNames {
		if !slices.ContainsFunc(c.byHost[name], func(entry hostMatch) bool { return entry.pattern.AllowsPort(host.Port) }) {
			continue
		}
		if name == host.Name {
			return ""
		}
		return "*" + name
	}
	return ""
}

// search returns the matches with the most specific pattern for host, so that
// a broad free class cannot take a call that a host's own classes leave out. It
// also returns the fallback classes with any pattern for it. A host without a
// name is a tool that is known only by its own, and gets every MCP match.
func (c *Classifier) search(host policy.Host) (matches []*policy.Match, fallbacks []*policy.Class) {
	noteFallback := func(m *policy.Match) {
		if m.Class.Fallback && !m.Undoes && !slices.Contains(fallbacks, m.Class) {
			fallbacks = append(fallbacks, m.Class)
		}
	}
	if host.Name == "" {
		for _, m := range c.mcp {
			noteFallback(m)
		}
		return c.mcp, fallbacks
	}
	for name := range host.PatternNames {
		mostSpecific := len(matches) == 0
		for _, entry := range c.byHost[name] {
			if !entry.pattern.AllowsPort(host.Port) {
				continue
			}
			noteFallback(entry.match)
			// The patterns of one match are adjacent, so a repeat can only follow itself.
			isRepeat := len(matches) > 0 && matches[len(matches)-1] == entry.match
			if mostSpecific && !isRepeat {
				matches = append(matches, entry.match)
			}
		}
	}
	return matches, fallbacks
}
