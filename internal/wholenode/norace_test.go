//go:build !race

package wholenode

const raceDetector = false
