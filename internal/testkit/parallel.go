package testkit

import (
	"flag"
	"strconv"
)

// Overlap lets n parallel tests run at once, unless the command line has -parallel. The default
// is one for each core, which leaves cores idle when tests wait for timeouts and disks. Call it from TestMain.
func Overlap(n int) {
	if err := flag.Set("test.parallel", strconv.Itoa(n)); err != nil {
		panic(err)
	}
}
