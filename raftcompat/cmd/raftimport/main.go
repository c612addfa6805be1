// Command raftimport turns the data of a stopped hashicorp/raft cluster into a backup
// or a data directory for package raftcompat. docs/import-raft.md has the steps.
package main

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"os/signal"
	"slices"
	"strings"
	"syscall"
	"time"

	"github.com/heardof/heardof/raftcompat/internal/raftdir"
	"github.com/heardof/heardof/raftcompat/raftimport"
	"github.com/heardof/heardof/rsm"
)

const usage = `Usage:
  raftimport [-backup FILE] [-dir DIR] [options] RAFT_DIR...
  raftimport -restore FILE -dir DIR

The first form compares the directories of a raft cluster's stopped nodes, and
imports the one with the most recent log. Give a majority of the voters, or better
all. They are only read. With neither -backup nor -dir, it only checks them.

The second makes a founder's directory from the backup. All founders need the same one.

`

func main() { os.Exit(run(os.Args[1:], os.Stdout, os.Stderr)) }

func run(args []string, stdout, stderr io.Writer) (status int) {
	var cfg raftimport.Config
	var paths raftimport.Source
	flags := flag.NewFlagSet("raftimport", flag.ContinueOnError)
	flags.SetOutput(stderr)
	flags.Usage = func() {
		fmt.Fprint(stderr, usage)
		flags.PrintDefaults()
	}
	flags.StringVar(&cfg.Backup, "backup", "", "write a backup to this new `file`")
	flags.StringVar(&cfg.Dir, "dir", "", "make a founder's data `directory`, which must be empty or absent")
	flags.StringVar(&paths.Log, "log", "", "the `path` of raft-boltdb's file or raft-wal's directory, relative to each RAFT_DIR (default: search)")
	flags.StringVar(&paths.Snapshots, "snapshots", "", "the `path` of the snapshots, relative to each RAFT_DIR (default: search)")
	flags.BoolVar(&cfg.DropTornWrite, "drop-torn-write", false, "leave out the incomplete last write of a raft-wal node that crashed")
	backup := flags.String("restore", "", "fill -dir from this backup `file`")
	if err := flags.Parse(args); errors.Is(err, flag.ErrHelp) {
		return 0
	} else if err != nil {
		return 2
	}
	dirs := flags.Args()
	if len(dirs) == 0 && paths.Log != "" {
		dirs = []string{""}
	}
	var err error
	switch {
	case slices.ContainsFunc(dirs, func(dir string) bool { return strings.HasPrefix(dir, "-") }):
		fmt.Fprintln(stderr, "raftimport: flags must come before the directories")
		return 2
	case *backup != "" && cfg.Dir != "" && flags.NFlag() == 2 && len(dirs) == 0:
		err = restore(*backup, cfg.Dir, stdout)
	case *backup == "" && len(dirs) > 0:
		for _, paths.Dir = range dirs {
			cfg.Sources = append(cfg.Sources, paths)
		}
		cfg.Progress = progress(stderr)
		err = convert(cfg, stdout)
	default:
		flags.Usage()
		return 2
	}
	if err != nil {
		fmt.Fprintln(stderr, err)
		return 1
	}
	return 0
}

func convert(cfg raftimport.Config, stdout io.Writer) error {
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	report, err := raftimport.Import(ctx, cfg)
	if err != nil {
		return err
	}
	fmt.Fprint(stdout, report)
	if cfg.Dir != "" {
		fmt.Fprintf(stdout, "Wrote the data directory %s.\n", cfg.Dir)
	}
	switch {
	case cfg.Backup != "":
		fmt.Fprintf(stdout, "Wrote the backup. For each founder that lacks the data, run: raftimport -restore %s -dir DIR\n", cfg.Backup)
	case cfg.Dir != "":
		fmt.Fprintln(stdout, "Start it as the only founder and let the other nodes join, or import with -backup to have several founders.")
	default:
		fmt.Fprintln(stdout, "Nothing was written; give -backup or -dir for that.")
	}
	return nil
}

func restore(backup, dir string, stdout io.Writer) error {
	// If dir cannot be searched, it is absent, or the restore says what is wrong with it.
	if found, _ := raftdir.FindData(dir); found != "" {
		return fmt.Errorf("raftimport: %s holds raft's %s, which is to stay as it is; give -dir a new directory", dir, found)
	}
	file, err := os.Open(backup)
	if err != nil {
		return err
	}
	defer func() { _ = file.Close() }() // it was only read
	info, err := rsm.RestoreBackup(dir, file)
	if err == nil {
		fmt.Fprintf(stdout, "Wrote the data directory %s, up to index %d.\n", dir, info.Index)
	}
	return err
}

// progress prints a line each second, and one when a step with a known total ends.
func progress(w io.Writer) func(step string, done, total int64) {
	last := time.Now()
	return func(step string, done, total int64) {
		if done != total && time.Since(last) < time.Second {
			return
		}
		if last = time.Now(); total > 0 {
			fmt.Fprintf(w, "%s: %d of %d\n", step, done, total)
		} else {
			fmt.Fprintf(w, "%s: %d\n", step, done)
		}
	}
}
