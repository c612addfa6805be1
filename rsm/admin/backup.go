package admin

import (
	"context"
	"net/http"
	"time"
)

// maxBackups bounds those under way, as each keeps a snapshot on disk.
const maxBackups = 4

func (h *handler) backup(w http.ResponseWriter, r *http.Request) *failure {
	if f := h.prepareSnapshot(w, r, "backup"); f != nil {
		return f
	}
	select {
	case h.backups <- struct{}{}:
		defer func() { <-h.backups }()
	default:
		return failf(http.StatusServiceUnavailable, "overloaded", "%d backups are under way already", maxBackups)
	}
	ctx, cancel := context.WithCancel(r.Context())
	defer cancel()
	out := &download{w: w, late: time.AfterFunc(snapshotTimeout, cancel)}
	defer out.late.Stop()
	_, err := h.node.Backup(ctx, out)
	f := h.record(r, "backup", err, "bytes", out.sent)
	if f != nil && out.begun {
		// The 200 has gone, so only a broken connection tells every client.
		panic(http.ErrAbortHandler)
	}
	return f
}

// download is the body of an answer that may take any time, as long as it moves.
type download struct {
	w     http.ResponseWriter
	late  *time.Timer // gives up on the first byte
	begun bool
	sent  int64
}

func (d *download) Write(p []byte) (int, error) {
	if !d.begun {
		d.begun = true
		d.late.Stop()
		d.w.Header().Set("Content-Type", "application/octet-stream")
		d.w.Header().Set("Content-Disposition", `attachment; filename="heardof.backup"`)
	}
	allow(d.w, 0)
	n, err := d.w.Write(p)
	d.sent += int64(n)
	return n, err
}
