package main

import (
	"fmt"
	"log"
	"net"
	"net/http"
	"os"
	"sync/atomic"
)

// serveTool counts every way in which an effect can arrive: a POST over HTTPS
// (8443) or HTTP (8080), a connection (6379) and a datagram (8443).
func serveTool() {
	var effects atomic.Int64
	name := os.Getenv("HOSTNAME")
	http.HandleFunc("GET /count", func(w http.ResponseWriter, _ *http.Request) { _, _ = fmt.Fprint(w, effects.Load()) })
	http.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			effects.Add(1)
			log.Printf("POST %q", r.URL.Path)
		}
		_, _ = fmt.Fprintf(w, "served by %s over %s, authorized=%t\n", name, r.Proto, r.Header.Get("Authorization") == "Bearer tool-secret")
	})
	go func() { log.Fatal(http.ListenAndServeTLS(":8443", "/tls/tls.crt", "/tls/tls.key", nil)) }()
	go func() { log.Fatal(http.ListenAndServe(":8080", nil)) }()

	datagrams, errUDP := net.ListenPacket("udp", ":8443")
	listener, errTCP := net.Listen("tcp", ":6379")
	if errUDP != nil || errTCP != nil {
		log.Fatal(errUDP, errTCP)
	}
	go func() {
		buffer := make([]byte, 2048)
		for {
			if _, from, err := datagrams.ReadFrom(buffer); err == nil {
				effects.Add(1)
				_, _ = datagrams.WriteTo([]byte("served by "+name), from)
			}
		}
	}()
	go func() {
		for {
			if conn, err := listener.Accept(); err == nil {
				effects.Add(1)
				_, _ = fmt.Fprintln(conn, "served by", name)
				_, _ = conn.Read(make([]byte, 4096))
				_ = conn.Close()
			}
		}
	}()
}
