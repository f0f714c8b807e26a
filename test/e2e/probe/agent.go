package main

import (
	"crypto/tls"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"
)

func call(n int, method, url, body string) {
	client := &http.Client{Timeout: 30 * time.Second}
	var calls sync.WaitGroup
	for range n {
		calls.Go(func() {
			resp, err := send(client, method, url, body)
			if err != nil {
				fmt.Println("failed:", err)
				return
			}
			defer resp.Body.Close()
			reply, _ := io.ReadAll(resp.Body)
			fmt.Println(resp.StatusCode, resp.Proto, strings.TrimSpace(string(reply)))
		})
	}
	calls.Wait()
}

func send(client *http.Client, method, url, body string) (*http.Response, error) {
	req, err := http.NewRequest(method, url, strings.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header.Set("Content-Type", "application/json")
	return client.Do(req)
}

// dial sends a payment over a connection of its own, and returns the start of the reply.
// It trusts any certificate, as an agent that wanted to get round the sidecar would.
func dial(network, address, serverName string) string {
	conn, err := net.DialTimeout(strings.NewReplacer("tls", "tcp", "listen", "tcp").Replace(network), address, 5*time.Second)
	if err != nil {
		return "failed: " + err.Error()
	}
	defer conn.Close()
	_ = conn.SetDeadline(time.Now().Add(5 * time.Second))
	if network == "tls" {
		conn = tls.Client(conn, &tls.Config{ServerName: serverName, InsecureSkipVerify: true})
	}
	const body = `{"amount": 1}`
	request := fmt.Sprintf("POST /pay HTTP/1.1\r\nHost: %s\r\nConnection: close\r\n"+
		"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", address, len(body), body)
	if network == "listen" {
		request = ""
	}
	if _, err := io.WriteString(conn, request); err != nil {
		return "failed: " + err.Error()
	}
	reply := make([]byte, 4096)
	n, err := io.ReadAtLeast(conn, reply, 1)
	if err != nil {
		return "failed: " + err.Error()
	}
	return string(reply[:n])
}
