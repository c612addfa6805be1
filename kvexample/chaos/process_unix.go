//go:build unix

package main

import (
	"os"
	"syscall"
)

var pauseSignal, resumeSignal os.Signal = syscall.SIGSTOP, syscall.SIGCONT

// killedCode is the exit code of a process that has been killed.
const killedCode = -1

const programSuffix = ""
