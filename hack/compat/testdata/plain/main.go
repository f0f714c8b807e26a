package main

import (
	"flag"
	"time"
)

func main() {
	flag.Duration("timeout", time.Minute, "how long")
	flag.Parse()
	panic("the probe must end the program before it does any work")
}
