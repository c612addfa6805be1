package raftcompat

import (
	"context"
	"log/slog"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

// loggerOf returns a logger that writes where raft would.
func loggerOf(conf *raft.Config) *slog.Logger {
	to := conf.Logger
	if to == nil {
		to = hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.LevelFromString(conf.LogLevel), Output: conf.LogOutput})
	}
	return slog.New(hclogHandler{to: to})
}

// hclogHandler is a slog.Handler. It uses only the four methods that raft logs with,
// since services' own implementations of hclog.Logger often leave the others empty.
type hclogHandler struct {
	to     hclog.Logger
	args   []any
	prefix string // of keys: the groups that are open
}

// Enabled implements slog.Handler. The hclog.Logger drops what is below its level.
func (hclogHandler) Enabled(context.Context, slog.Level) bool { return true }

// Handle implements slog.Handler.
func (h hclogHandler) Handle(_ context.Context, record slog.Record) error {
	record.Attrs(func(a slog.Attr) bool {
		h = h.with(a)
		return true
	})
	switch {
	case record.Level >= slog.LevelError:
		h.to.Error(record.Message, h.args...)
	case record.Level >= slog.LevelWarn:
		h.to.Warn(record.Message, h.args...)
	case record.Level >= slog.LevelInfo:
		h.to.Info(record.Message, h.args...)
	default:
		h.to.Debug(record.Message, h.args...)
	}
	return nil
}

func (h hclogHandler) with(a slog.Attr) hclogHandler {
	h.args = append(h.args[:len(h.args):len(h.args)], h.prefix+a.Key, a.Value.Resolve().Any())
	return h
}

// WithAttrs implements slog.Handler.
func (h hclogHandler) WithAttrs(attrs []slog.Attr) slog.Handler {
	for _, a := range attrs {
		h = h.with(a)
	}
	return h
}

// WithGroup implements slog.Handler.
func (h hclogHandler) WithGroup(name string) slog.Handler {
	h.prefix += name + "."
	return h
}
