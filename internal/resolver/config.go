package resolver

import (
	"errors"
	"fmt"
	"net/netip"
	"os"
	"path/filepath"
	"strings"
)

const dnsPort = 53

// Config is everything that decides what a name resolves to.
type Config struct {
	// Servers are asked in order.
	Servers []netip.AddrPort
	// Search is the pod's list of search domains, as the kubelet wrote it.
	Search []string
	// Aliases are answered without asking a server. Their names are in lower case.
	Aliases map[string][]netip.Addr
}

// Load returns the servers and search domains that resolvConf had when the pod started.
//
// All of a pod's containers share that file, and a root agent can write it. The
// first call comes before any of the agent's containers has run, and saves a copy
// in stateDir, which the agent cannot see. After a restart only the copy is read.
func Load(resolvConf, stateDir string) (Config, error) {
	saved := filepath.Join(stateDir, "resolv.conf")
	content, err := os.ReadFile(saved)
	if errors.Is(err, os.ErrNotExist) {
		content, err = saveCopy(resolvConf, saved)
	}
	if err != nil {
		return Config{}, fmt.Errorf("keeping a private copy of %s: %w", resolvConf, err)
	}
	return parseResolvConf(string(content)), nil
}

// saveCopy saves a missing file as an empty one, so that one which appears later is not read.
func saveCopy(from, to string) ([]byte, error) {
	content, err := os.ReadFile(from)
	if err != nil && !errors.Is(err, os.ErrNotExist) {
		return nil, err
	}
	if err := os.MkdirAll(filepath.Dir(to), 0o755); err != nil {
		return nil, err
	}
	// The capture container and the sidecar run as different users, and both read the copy.
	if err := os.WriteFile(to+".new", content, 0o644); err != nil {
		return nil, err
	}
	return content, os.Rename(to+".new", to)
}

// parseResolvConf ignores options such as ndots, because a pod's author may set them.
func parseResolvConf(content string) Config {
	var config Config
	for line := range strings.Lines(content) {
		fields := strings.Fields(strings.ToLower(line))
		if len(fields) < 2 {
			continue
		}
		switch fields[0] {
		case "nameserver":
			if addr, err := netip.ParseAddr(fields[1]); err == nil {
				config.Servers = append(config.Servers, netip.AddrPortFrom(addr.Unmap(), dnsPort))
			}
		case "search", "domain":
			config.Search = nil
			for _, domain := range fields[1:] {
				if domain != "." {
					config.Search = append(config.Search, strings.TrimSuffix(domain, "."))
				}
			}
		}
	}
	return config
}

// ParseAliases reads NAME=ADDRESS pairs with commas between. A name may be repeated.
func ParseAliases(list string) (map[string][]netip.Addr, error) {
	aliases := map[string][]netip.Addr{}
	if list == "" {
		return aliases, nil
	}
	for pair := range strings.SplitSeq(list, ",") {
		name, address, _ := strings.Cut(pair, "=")
		addr, err := netip.ParseAddr(address)
		if err != nil || name == "" {
			return nil, fmt.Errorf("the host alias %q must look like tool.example=192.0.2.1", pair)
		}
		name = canonical(name)
		aliases[name] = append(aliases[name], addr.Unmap())
	}
	return aliases, nil
}

func canonical(name string) string { return strings.TrimSuffix(strings.ToLower(name), ".") }
