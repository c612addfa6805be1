module github.com/heardof/heardof/kvexample/chaos

go 1.25.0

require (
	github.com/anishathalye/porcupine v1.3.1
	github.com/heardof/heardof v0.0.0
	golang.org/x/sys v0.47.0
)

require github.com/hashicorp/go-msgpack/v2 v2.1.5 // indirect

replace github.com/heardof/heardof => ../..
