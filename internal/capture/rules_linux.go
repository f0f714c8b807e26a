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

func destination(addr netip.Addr) rule {
	if addr.Is4() {
		return slices.Concat(meta(expr.MetaKeyNFPROTO, unix.NFPROTO_IPV4), payload(expr.PayloadBaseNetworkHeader, 16, addr.AsSlice()...))
	}
	return slices.Concat(meta(expr.MetaKeyNFPROTO, unix.NFPROTO_IPV6), payload(expr.PayloadBaseNetworkHeader, 24, addr.AsSlice()...))
}

// install replaces the table in one transaction, so it can be run again.
func install(c Config, resolvers []netip.Addr) error {
	const (
		loopbackIndex = 1
		statusDNAT    = 1 << 5
		echoRequest   = 128
	)
	accept, drop := rule{&expr.Verdict{Kind: expr.VerdictAccept}}, rule{&expr.Verdict{Kind: expr.VerdictDrop}}
	// An image can choose its user, but the webhook fixes the user or the group.
	exempt := []rule{
		slices.Concat(meta(expr.MetaKeySKUID, native(c.SidecarID)...), meta(expr.MetaKeySKGID, native(c.SidecarID)...), accept),
		slices.Concat(meta(expr.MetaKeyOIF, native(loopbackIndex)...), accept),
	}
	for _, resolver := range resolvers {
		for _, protocol := range []byte{unix.IPPROTO_UDP, unix.IPPROTO_TCP} {
			exempt = append(exempt, slices.Concat(destination(resolver), meta(expr.MetaKeyL4PROTO, protocol), payload(expr.PayloadBaseTransportHeader, 2, wirePort(53)...), accept))
		}
	}

	conn, err := nftables.New()
	if err != nil {
		return err
	}
	table := &nftables.Table{Family: nftables.TableFamilyINet, Name: "irbudget"}
	conn.AddTable(table)
	conn.DelTable(table)
	conn.AddTable(table)
	add := func(name string, kind nftables.ChainType, priority nftables.ChainPriority, rules ...rule) {
		chain := conn.AddChain(&nftables.Chain{Table: table, Name: name, Type: kind, Hooknum: nftables.ChainHookOutput, Priority: &priority})
		for _, r := range slices.Concat(exempt, rules) {
			conn.AddRule(&nftables.Rule{Table: table, Chain: chain, Exprs: r})
		}
	}
	add("capture", nftables.ChainTypeNAT, *nftables.ChainPriorityNATDest-10,
		slices.Concat(meta(expr.MetaKeyL4PROTO, unix.IPPROTO_TCP), rule{&expr.Immediate{Register: 1, Data: wirePort(c.Port)}, &expr.Redir{RegisterProtoMin: 1}}))
	if !c.Observe {
		icmpv6 := meta(expr.MetaKeyL4PROTO, unix.IPPROTO_ICMPV6)
		add("confine", nftables.ChainTypeFilter, *nftables.ChainPriorityFilter,
			slices.Concat(conntrack(expr.CtKeySTATUS, statusDNAT), accept),
			// Replies to inbound traffic and to probes.
			slices.Concat(conntrack(expr.CtKeySTATE, expr.CtStateBitESTABLISHED|expr.CtStateBitRELATED), accept),
			// IPv6 needs neighbour discovery. Without NET_RAW, a process can send only an echo.
			slices.Concat(icmpv6, payload(expr.PayloadBaseTransportHeader, 0, echoRequest), drop),
			slices.Concat(icmpv6, accept),
			drop)
	}
	return conn.Flush()
}
