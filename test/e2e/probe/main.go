// Command probe is the tool, the agent and the pause container of the end-to-end
// tests. It knows nothing of irbudget.
//
//	probe                          sleep
//	probe tool                     serve, with the certificate in /tls
//	probe http N METHOD URL [BODY] make N calls at once, and print each reply on a line
//	probe dial NETWORK ADDR [SNI]  send a payment over tcp, tls or udp, or only listen, and print the reply
//	probe cat FILE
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
	default:
		panic("unknown verb " + args[0])
	}
}
