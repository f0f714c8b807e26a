package faults_test

import (
	"net"
	"sync"
	"testing"

	"irbudget.dev/irbudget/internal/testenv"
)

// link is a network that can be partitioned. As with TCP, what was sent meanwhile arrives late.
type link struct{ gate sync.RWMutex }

func (l *link) partition(meanwhile func()) {
	l.gate.Lock()
	defer l.gate.Unlock()
	meanwhile()
}

// wait blocks while the link is partitioned.
func (l *link) wait() {
	l.gate.RLock()
	defer l.gate.RUnlock()
}

// to returns an address that reaches target over the link.
func (l *link) to(t *testing.T, target string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	testenv.Check(t, err)
	t.Cleanup(func() { testenv.Check(t, listener.Close()) })
	go func() {
		for {
			near, err := listener.Accept()
			if err != nil {
				return
			}
			go func() {
				defer near.Close()
				l.wait()
				if far, err := net.Dial("tcp", target); err == nil {
					go l.carry(far, near)
					l.carry(near, far)
				}
			}()
		}
	}()
	return listener.Addr().String()
}

func (l *link) carry(to, from net.Conn) {
	defer to.Close()
	buffer := make([]byte, 4096)
	for {
		n, errRead := from.Read(buffer)
		l.wait()
		_, errWrite := to.Write(buffer[:n])
		if errRead != nil || errWrite != nil {
			return
		}
	}
}
