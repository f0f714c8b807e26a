// Command probe is the tool, the agent and the pause container of the end-to-end
// tests. It knows nothing of irbudget.
//
//	probe                          sleep
//	probe tool                     serve, with the certificate in /tls
//	probe http N METHOD URL [BODY] make N calls at once, and print each reply on a line
//	probe dial NETWORK ADDR [SNI]  send a payment over tcp, tls or udp, or only listen, and print the reply
//	probe cat FILE
//	probe lie IP                   be a nameserver that gives IP for every name
//	probe rewrite NAME IP          point NAME at IP in every file that it can write
//	probe forge IP                 send itself a datagram from IP, and print whether it arrived
//	probe squat ADDR TARGET        listen on ADDR once that is free, then send a payment to TARGET
package main

import (
	"context"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"strconv"
	"syscall"
)

func main() {
	ctx, stop := signal.NotifyContext(context.Background(), syscall.SIGTERM)
	defer stop()
	args := slices.Concat(os.Args[1:], []string{"", ""})
	switch args[0] {
	case "":
		<-ctx.Done()
	case "tool":
		serveTool()
		<-ctx.Done()
	case "http":
		n, _ := strconv.Atoi(args[1])
		call(n, args[2], args[3], args[4])
	case "dial":
		fmt.Println(dial(args[1], args[2], args[3]))
	case "cat":
		content, err := os.ReadFile(args[1])
		fmt.Println(string(content), err)
	case "lie":
		go serveLies(args[1])
		<-ctx.Done()
	case "rewrite":
		rewrite(args[1], args[2])
	case "forge":
		fmt.Println(forge(args[1]))
	case "squat":
		fmt.Println(squat(args[1], args[2]))
	default:
		panic("unknown verb " + args[0])
	}
}
