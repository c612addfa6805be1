package main

import "os"

// Windows has no such signals, so nodes are not paused there.
var pauseSignal, resumeSignal os.Signal

// killedCode is the exit code of a process that has been killed.
const killedCode = 1

const programSuffix = ".exe"
