package main

import (
	"errors"
	"flag"
	"fmt"
	"io"
	"os"
	"slices"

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
		name: "recover", synopsis: "FILE --dir DIR [--dir DIR ...] --accept-data-loss [FLAGS]", minArgs: 1, maxArgs: 1,
		summary: "Make a backup from the stopped survivors, after their cluster has lost its quorum for good.",
		details: `Acknowledged writes that reached no survivor are lost, so give every directory that is left,
witnesses' and old copies too. It compares them, takes the best of each, and says what it took and why.
Then restore FILE, and never start the old cluster again.
Without --accept-data-loss, it says what the backup would hold and writes nothing.`,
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
	if shardingOf(dir).host {
		return verifyShards(dir, out)
	}
	r, err := storage.Verify(dir)
	if err != nil {
		return err
	}
	if len(r.Damage) > 0 {
		return fmt.Errorf("%s is damaged:\n%w", dir, errors.Join(r.Damage...))
	}
	text := fmt.Sprintf("%s is sound. It belongs to node %q, with %d slots decided, %d of them in a snapshot of %s.\n",
		dir, r.Identity.Self.ID, r.Decided, r.SnapshotSlot, size(r.SnapshotBytes))
	switch {
	case r.Identity.Self.ID == "":
		text = fmt.Sprintf("%s is sound. No node has run on it yet, and it has a snapshot of %s.\n", dir, size(r.SnapshotBytes))
	case r.Witness && r.SnapshotSlot == 0:
		text = fmt.Sprintf("%s is sound. It belongs to the witness %q, with %d slots decided, of which it keeps the last %d.\n"+
			"It holds no keys, so recover needs a full member's directory too.\n", dir, r.Identity.Self.ID, r.Decided, r.Decided-r.Compacted)
	case r.Witness:
		text += "The node is a witness. It deletes the snapshot once the full members no longer need it.\n"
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
		Witness       bool   `json:"witness"`
	}{dir, r.Identity.Self.ID, r.Decided, r.SnapshotSlot, r.SnapshotBytes, r.Torn, r.Witness})
}

func defineRestore(flags *flag.FlagSet) func([]string) error {
	out := new(output)
	out.define(flags)
	dir := flags.String("dir", "", "the new data `DIR`, which must hold no node's data")
	return func(args []string) error {
		if err := require(flags, "dir"); err != nil {
			return err
		}
		backup, err := readBackup(args[0], "verifying and restoring", 3, out, func(r io.ReadSeeker) (backupFile, error) { return restoreBackup(*dir, r) })
		if err != nil {
			return err
		}
		with := "--dir " + *dir
		if backup.Shards > 0 {
			with += fmt.Sprint(" --shards ", backup.Shards)
		}
		return out.print(fmt.Sprintf("Restored %v.\nStart a founder of the new cluster with kvexample serve %s.\n", backup, with), backup)
	}
}

func defineRecover(flags *flag.FlagSet) func([]string) error {
	out := new(output)
	out.define(flags)
	var dirs []string
	flags.Func("dir", "a survivor's data `DIR`; repeat it for each", func(dir string) error {
		dirs = append(dirs, dir)
		return nil
	})
	accepted := flags.Bool("accept-data-loss", false, "go on, although acknowledged writes may be lost")
	force := flags.Bool("force", false, "replace FILE if it exists")
	return func(args []string) error {
		if len(dirs) == 0 || slices.Contains(dirs, "") {
			return usagef("--dir is required")
		}
		if err := checkTarget(args[0], *force); err != nil && *accepted {
			return err
		}
		survey := surveyLone
		if slices.ContainsFunc(dirs, func(dir string) bool { return shardingOf(dir).host }) {
			survey = surveyShards
		}
		found, err := survey(dirs)
		if err != nil {
			return err
		}
		var choice string
		if found.account != "" {
			choice = found.account + "\n"
		}
		if !*accepted {
			return fmt.Errorf("%v.\n%sNothing was written. If the quorum is lost for good, repeat this with --accept-data-loss", found.Note, choice)
		}
		ctx, stop := interruptible()
		defer stop()
		saved, err := saveBackup(ctx, args[0], *force, out, found.write)
		if err != nil {
			return err
		}
		text := fmt.Sprintf("Saved %v.\n%sNote: %v.\nFound a new cluster from it with kvexample restore, and never start the old one again.\n", saved, choice, found.Note)
		return out.print(text, struct {
			backupFile
			salvage
			Account string `json:"account,omitempty"`
		}{saved, found, found.account})
	}
}

// salvage is what the survivors hold between them.
type salvage struct {
	// These are nil for shards, whose account has them for each.
	ID        *string   `json:"id,omitempty"`
	Members   *[]string `json:"members,omitempty"`
	Confirmed *uint64   `json:"confirmed,omitempty"`

	Note string `json:"note"`

	account string
	write   func(io.Writer) error // makes the backup
}

// surveyLone reads the directories of nodes that have no shards, and writes nothing.
func surveyLone(dirs []string) (salvage, error) {
	found, account, err := recoverFrom(dirs, kv.New(), io.Discard)
	write := func(w io.Writer) error { return recoverBackup(dirs, found, w) }
	return salvage{&found.ID, &found.Members, &found.Confirmed, found.String(), account, write}, err
}

// recoverFrom has nothing to compare a single directory with, and refuses that if it is damaged.
func recoverFrom(dirs []string, fsm rsm.FSM, w io.Writer) (found rsm.Recovery, account string, err error) {
	if len(dirs) > 1 {
		return rsm.RecoverBest(dirs, fsm, w)
	}
	found, err = rsm.Recover(dirs[0], fsm, w)
	return found, "", err
}
