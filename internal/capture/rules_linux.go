package capture

import (
	"encoding/binary"
	"net/netip"
	"slices"

	"github.com/google/nftables"
	"github.com/google/nftables/expr"
	"golang.org/x/sys/unix"
)

type rule = []expr.Any

func equals(value []byte) *expr.Cmp { return &expr.Cmp{Op: expr.CmpOpEq, Register: 1, Data: value} }
func native(n uint32) []byte        { return binary.NativeEndian.AppendUint32(nil, n) }
func wirePort(n uint16) []byte      { return binary.BigEndian.AppendUint16(nil, n) }

func meta(key expr.MetaKey, value ...byte) rule {
	return rule{&expr.Meta{Key: key, Register: 1}, equals(value)}
}

func payload(base expr.PayloadBase, offset uint32, value ...byte) rule {
	return rule{&expr.Payload{DestRegister: 1, Base: base, Offset: offset, Len: uint32(len(value))}, equals(value)}
}

func conntrack(key expr.CtKey, anyOf uint32) rule {
	return rule{
		&expr.Ct{Key: key, Register: 1},
		&expr.Bitwise{SourceRegister: 1, DestRegister: 1, Len: 4, Mask: native(anyOf), Xor: native(0)},
		&expr.Cmp{Op: expr.CmpOpNeq, Register: 1, Data: native(0)},
	}
}

// Where the addresses are in the IPv4 and IPv6 headers.
const (
	sourceOffset4, destinationOffset4 = 12, 16
	sourceOffset6, destinationOffset6 = 8, 24
)

func source(addr netip.Addr) rule      { return address(addr, sourceOffset4, sourceOffset6) }
func destination(addr netip.Addr) rule { return address(addr, destinationOffset4, destinationOffset6) }

func address(addr netip.Addr, offset4, offset6 uint32) rule {
	family, offset := byte(unix.NFPROTO_IPV6), offset6
	if addr.Is4() {
		family, offset = unix.NFPROTO_IPV4, offset4
	}
	return slices.Concat(meta(expr.MetaKeyNFPROTO, family), payload(expr.PayloadBaseNetworkHeader, offset, addr.AsSlice()...))
}

// install replaces the table in one transaction, so it can be run again.
func install(c Config) error {
	const (
		loopbackIndex = 1
		statusDNAT    = 1 << 5
		echoRequest   = 128
	)
	accept := rule{&expr.Verdict{Kind: expr.VerdictAccept}}
	drop := rule{&expr.Verdict{Kind: expr.VerdictDrop}}
	// An image can choose its user, but the webhook fixes the user or the group.
	exempt := []rule{
		slices.Concat(meta(expr.MetaKeySKUID, native(c.SidecarID)...), meta(expr.MetaKeySKGID, native(c.SidecarID)...), accept),
		slices.Concat(meta(expr.MetaKeyOIF, native(loopbackIndex)...), accept),
	}
	toDNSPort := payload(expr.PayloadBaseTransportHeader, 2, wirePort(53)...)
	for _, resolver := range c.Resolvers {
		for _, protocol := range []byte{unix.IPPROTO_UDP, unix.IPPROTO_TCP} {
			exempt = append(exempt, slices.Concat(destination(resolver), meta(expr.MetaKeyL4PROTO, protocol), toDNSPort, accept))
		}
	}

	conn, err := nftables.New()
	if err != nil {
		return err
	}
	table := &nftables.Table{Family: nftables.TableFamilyINet, Name: "irbudget"}
	// Deleting a table that does not exist would fail, so it is added first.
	conn.AddTable(table)
	conn.DelTable(table)
	conn.AddTable(table)
	add := func(name string, kind nftables.ChainType, priority nftables.ChainPriority, rules []rule) {
		chain := conn.AddChain(&nftables.Chain{Table: table, Name: name, Type: kind, Hooknum: nftables.ChainHookOutput, Priority: &priority})
		for _, r := range rules {
			conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: r})
		}
	}
	redirect := rule{&expr.Immediate{Register: 1, Data: wirePort(c.Port)}, &expr.Redir{RegisterProtoMin: 1}}
	capture := []rule{slices.Concat(meta(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), redirect)}
	add("capture", nftables.ChainTypeNAT, *nftables.ChainPriorityNATDest-10, slices.Concat(exempt, capture))
	if c.Observe {
		return conn.Flush()
	}

	// Over IPv6 any process can send from an address that is not the pod's, and so could
	// answer the sidecar's queries. A resolver on loopback is in the pod by design.
	var forgeries []rule
	for _, resolver := range c.Resolvers {
		if !resolver.IsLoopback() {
			forgeries = append(forgeries, slices.Concat(source(resolver), drop))
		}
	}
	icmpv6 := meta(expr.MetaKeyL4PROTO, unix.IPPROTO_ICMPV6)
	confine := []rule{
		slices.Concat(conntrack(expr.CtKeySTATUS, statusDNAT), accept),
		// Replies to inbound traffic and to probes.
		slices.Concat(conntrack(expr.CtKeySTATE, expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED), accept),
		// IPv6 needs neighbour discovery. Without NET_RAW, a process can send only an echo.
		slices.Concat(icmpv6, payload(expr.PayloadBaseTransportHeader, 0, echoRequest), drop),
		slices.Concat(icmpv6, accept),
		drop,
	}
	add("confine", nftables.ChainTypeFilter, *nftables.ChainPriorityFilter, slices.Concat(forgeries, exempt, confine))
	return conn.Flush()
}
