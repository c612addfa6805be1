// Package upgrade tests that a cluster of the released commit can be upgraded to
// this tree node by node while it serves. It runs both builds of kvexample as
// processes on loopback, and has no code outside its tests.
package upgrade
