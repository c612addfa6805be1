package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"

	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/rsm"
	"github.com/heardof/heardof/storage"
)

var (
	verifyCommand = command{
		name: "verify", synopsis: "FILE | DIR [FLAGS]", minArgs: 1, maxArgs: 1,
		summary: "Check a backup, or the data directory of a stopped node.",
		details: "It reads everything and changes nothing. Damage gives exit code 1.",
		define:  defineVerify,
	}
	restoreCommand = command{
		name: "restore", synopsis: "FILE --dir DIR [FLAGS]", minArgs: 1, maxArgs: 1,
		summary: "Prepare a data directory from a backup, to found a new cluster.",
		details: `Restore the same backup for every founder and start them as usual, or restore one, start it
alone in its --peers, and let the others --join it. A damaged backup is refused before DIR is touched.`,
		define: defineRestore,
	}
	recoverCommand = command{
		name: "recover", synopsis: "FILE --dir DIR --accept-data-loss [FLAGS]", minArgs: 1, maxArgs: 1,
		summary: "Make a backup from a stopped node, after its cluster has lost its quorum for good.",
		details: `Acknowledged writes that never reached this node are lost. Of several survivors, take the one
with the highest index. Then restore FILE, and never start the old cluster again.
Without --accept-data-loss, it says what the node holds and writes nothing.`,
		define: defineRecover,
	}
)

func defineVerify(flags *flag.FlagSet) func([]string) error {
	out := new(output)
	out.define(flags)
	return func(args []string) error {
		info, err := os.Stat(args[0])
		if err != nil {
			info, err = os.Stat(locateDir(args[0]))
		}
		if err == nil && info.IsDir() {
			return verifyDirectory(args[0], out)
		}
		backup, err := verifyBackup(args[0], out)
		if err != nil {
			return err
		}
		return out.print(fmt.Sprintf("The backup is whole. %v.\n", backup), backup)
	}
}

func verifyDirectory(dir string, out *output) error {
	r, err := storage.Verify(dir)
	if err != nil {
		return err
	}
	if len(r.Damage) > 0 {
		return fmt.Errorf("%s is damaged:\n%w", dir, errors.Join(r.Damage...))
	}
	text := fmt.Sprintf("%s is sound. It belongs to node %q, with %d slots decided, %d of them in a snapshot of %s.\n",
		dir, r.Identity.Self.ID, r.Decided, r.SnapshotSlot, size(r.SnapshotBytes))
	if r.Identity.Self.ID == "" {
		text = fmt.Sprintf("%s is sound. No node has run on it yet, and it has a snapshot of %s.\n", dir, size(r.SnapshotBytes))
	}
	if r.Torn {
		text += "Its last write is incomplete. A crash leaves it so, and then it was never acknowledged; damage to it looks the same.\n"
	}
	return out.print(text, struct {
		Dir           string `json:"dir"`
		ID            string `json:"id"`
		Decided       uint64 `json:"decided"`
		SnapshotSlot  uint64 `json:"snapshot_slot"`
		SnapshotBytes int64  `json:"snapshot_bytes"`
		Torn          bool   `json:"torn"`
	}{dir, r.Identity.Self.ID, r.Decided, r.SnapshotSlot, r.SnapshotBytes, r.Torn})
}

func defineRestore(flags *flag.FlagSet) func([]string) error {
	out := new(output)
	out.define(flags)
	dir := flags.String("dir", "", "the new data `DIR`, which must hold no node's data")
	return func(args []string) error {
		if err := require(flags, "dir"); err != nil {
			return err
		}
		backup, err := readBackup(args[0], "verifying and restoring", 2, out, func(r io.ReadSeeker) (rsm.BackupInfo, error) { return rsm.RestoreBackup(*dir, r) })
		if err != nil {
			return err
		}
		return out.print(fmt.Sprintf("Restored %v.\nStart a founder of the new cluster with kvexample serve --dir %s.\n", backup, *dir), backup)
	}
}

func defineRecover(flags *flag.FlagSet) func([]string) error {
	out := new(output)
	out.define(flags)
	dir := flags.String("dir", "", "the survivor's data `DIR`")
	accepted := flags.Bool("accept-data-loss", false, "go on, although acknowledged writes may be lost")
	force := flags.Bool("force", false, "replace FILE if it exists")
	return func(args []string) error {
		if err := require(flags, "dir"); err != nil {
			return err
		}
		if err := checkTarget(args[0], *force); err != nil && *accepted {
			return err
		}
		found, err := rsm.Recover(*dir, kv.New(), io.Discard)
		if err != nil {
			return err
		}
		if !*accepted {
			return fmt.Errorf("%v.\nNothing was written. If the quorum is lost for good, repeat this with --accept-data-loss", found)
		}
		ctx, stop := interruptible()
		defer stop()
		saved, err := saveBackup(ctx, args[0], *force, out, func(w io.Writer) error { return recoverBackup(*dir, found, w) })
		if err != nil {
			return err
		}
		text := fmt.Sprintf("Saved %v.\nNote: %v.\nFound a new cluster from it with kvexample restore, and never start the old one again.\n", saved, found)
		return out.print(text, struct {
			backupFile
			ID        string   `json:"id"`
			Members   []string `json:"members"`
			Confirmed uint64   `json:"confirmed"`
			Note      string   `json:"note"`
		}{saved, found.ID, found.Members, found.Confirmed, found.String()})
	}
}
