package main

import (
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"time"
)

// output prints a command's result for people or for programs.
type output struct{ json bool }

func (o *output) define(flags *flag.FlagSet) {
	flags.BoolVar(&o.json, "json", false, "print the result, or the error, as JSON")
}

// print writes text, or else value as one line of JSON.
func (o *output) print(text string, value any) error {
	if o.json {
		return json.NewEncoder(os.Stdout).Encode(value)
	}
	_, err := fmt.Print(text)
	return err
}

// meter shows progress on standard error, which with --json is kept for the error.
func (o *output) meter(doing string, total int64) *meter {
	if o.json {
		return startMeter(os.Stderr, nil, doing, total)
	}
	return startMeter(os.Stderr, time.Tick(progressEvery), doing, total)
}
