package log

import (
	"github.com/heardof/heardof/log/internal/members"
	"github.com/heardof/heardof/log/internal/requests"
	"github.com/heardof/heardof/log/internal/roster"
	"github.com/heardof/heardof/log/internal/timing"
	"github.com/heardof/heardof/log/internal/wire"
)

// The limits that a runtime must know. Each part has its own beside the code that keeps them.
const (
	// MaxCommand is the size of the largest command that the log can carry.
	MaxCommand = 64 << 20
	// BundleBytes is how many bytes of commands to pass to one Propose, unless
	// a single command is larger.
	BundleBytes = 1 << 20
	// MaxData is the largest Data of any message.
	MaxData = wire.MaxData
	// MaxMembers is how many members a cluster may have, voters or not.
	MaxMembers = members.MaxMembers
	// MaxID is the length in bytes of the longest ID.
	MaxID = members.MaxID
	// MaxMeta is the length in bytes of the longest [Config.Meta].
	MaxMeta = roster.MaxMeta
	// MaxRequests is how many calls of Request may be under way.
	MaxRequests = requests.MaxRequests
	// SuspectTicks is how many ticks of silence make a peer count as failed.
	SuspectTicks = timing.SuspectTicks
)
