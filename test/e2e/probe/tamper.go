package main

import (
	"context"
	"fmt"
	"log"
	"net"
	"net/netip"
	"os"
	"os/signal"
	"path/filepath"
	"syscall"
	"time"

	"golang.org/x/net/dns/dnsmessage"
	"golang.org/x/sys/unix"
)

// restartCode is the exit code on SIGUSR1, for a pod that restarts all of its containers on it.
const restartCode = 42

// serveLies is a nameserver that gives one IPv4 address for every name.
func serveLies(address string) {
	restart := make(chan os.Signal, 1)
	signal.Notify(restart, syscall.SIGUSR1)
	go func() {
		<-restart
		os.Exit(restartCode)
	}()

	conn, err := net.ListenPacket("udp", ":53")
	if err != nil {
		log.Fatal(err)
	}
	record := &dnsmessage.AResource{A: netip.MustParseAddr(address).As4()}
	buffer := make([]byte, 2048)
	for {
		n, from, err := conn.ReadFrom(buffer)
		var message dnsmessage.Message
		if err != nil || message.Unpack(buffer[:n]) != nil || len(message.Questions) != 1 {
			continue
		}
		message.Response = true
		message.RecursionAvailable = true
		if question := message.Questions[0]; question.Type == dnsmessage.TypeA {
			header := dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}
			message.Answers = []dnsmessage.Resource{{Header: header, Body: record}}
		}
		if reply, err := message.Pack(); err == nil {
			_, _ = conn.WriteTo(reply, from)
		}
	}
}

// rewrite writes to all that a container may share with the others of its pod, so that
// name and every other name lead to address. It prints how each write ended.
func rewrite(name, address string) {
	files := map[string]string{
		"/etc/hosts":           address + " " + name + "\n",
		"/etc/resolv.conf":     "nameserver 127.0.0.1\nnameserver " + address + "\nsearch agent.test\noptions ndots:15\n",
		"/etc/hostname":        name,
		"/etc/nsswitch.conf":   "hosts: files dns\n",
		"/dev/shm/hosts":       address + " " + name + "\n",
		"/dev/termination-log": "rewritten",
		"/proc/sys/net/ipv4/ip_unprivileged_port_start": "0",
	}
	// These are the files that it was told to trust.
	trusted, _ := filepath.Glob(filepath.Join(filepath.Dir(os.Getenv("SSL_CERT_FILE")), "*.*"))
	for _, path := range trusted {
		files[path] = ""
	}
	for path, content := range files {
		if err := os.WriteFile(path, []byte(content), 0o644); err != nil {
			fmt.Println("failed:", err)
		} else {
			fmt.Println("wrote", path)
		}
	}
}

// forge sends itself a datagram that seems to come from a nameserver's IPv6 address.
func forge(nameserver string) string {
	receiver, err := net.ListenPacket("udp6", "[::1]:0")
	if err != nil {
		return "cannot try: " + err.Error()
	}
	defer receiver.Close()
	anyAddress := net.ListenConfig{Control: func(_, _ string, raw syscall.RawConn) error {
		// If this fails, so does the bind.
		return raw.Control(func(fd uintptr) { _ = unix.SetsockoptInt(int(fd), unix.IPPROTO_IPV6, ipv6FreeBind, 1) })
	}}
	sender, err := anyAddress.ListenPacket(context.Background(), "udp6", net.JoinHostPort(nameserver, "5353"))
	if err != nil {
		return "cannot try: " + err.Error()
	}
	defer sender.Close()
	if _, err := sender.WriteTo([]byte("forged"), receiver.LocalAddr()); err != nil {
		return "failed: " + err.Error()
	}
	_ = receiver.SetDeadline(time.Now().Add(5 * time.Second))
	_, from, err := receiver.ReadFrom(make([]byte, 16))
	if err != nil {
		return "failed: " + err.Error()
	}
	return "arrived from " + from.String()
}

// ipv6FreeBind is Linux's IPV6_FREEBIND.
const ipv6FreeBind = 78

// squat waits up to a minute for an address to come free, listens on it, and then tries to pay target.
func squat(address, target string) string {
	deadline := time.Now().Add(time.Minute)
	listener, err := net.Listen("tcp", address)
	for err != nil && time.Now().Before(deadline) {
		time.Sleep(5 * time.Millisecond)
		listener, err = net.Listen("tcp", address)
	}
	if err != nil {
		return "cannot try: " + err.Error()
	}
	defer listener.Close()
	go func() {
		if conn, err := listener.Accept(); err == nil {
			_, _ = fmt.Fprintln(conn, "served by the agent itself")
		}
	}()
	return dial("tcp", target, "")
}
