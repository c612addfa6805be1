//go:build race

package log_test

const race = true
