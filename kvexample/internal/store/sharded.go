package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/rsm"
)

// The names of the groups. A shard's has the number of shards in it, so nodes that
// disagree on that number share no shard, and cannot mix their keys.
const (
	rollName  = "roll"
	shardName = "shard-%d-of-%d"
)

// ErrDisagreement says that the members were started with different numbers of shards.
var ErrDisagreement = errors.New("the nodes disagree on the number of shards")

// CountIn returns the number of shards that the groups with these names belong to, or zero if none is a shard.
func CountIn(groups []string) int {
	for _, name := range groups {
		var number, count int
		if _, err := fmt.Sscanf(name, shardName, &number, &count); err == nil {
			return count
		}
	}
	return 0
}

// CheckWhole fails unless the groups with these names include every shard of one store. It returns their number.
func CheckWhole(groups []string) (int, error) {
	count := CountIn(groups)
	if count < 1 || count > api.MaxShards {
		return 0, errors.New("it has no shards of kvexample")
	}
	groups = slices.Sorted(slices.Values(groups))
	for i := range count {
		if _, found := slices.BinarySearch(groups, fmt.Sprintf(shardName, i, count)); !found {
			return 0, fmt.Errorf("it lacks shard %d of %d", i, count)
		}
	}
	return count, nil
}

// OpenSharded starts a store of count shards, each a group on one host.
//
// One more group, the roll, has the same name whatever the count. In it the members see each other's
// metadata, and so a disagreement. A node without shards opens none until they agree. So its directory
// is not bound to a wrong count, and it can be started again with the right one.
func OpenSharded(cfg rsm.Config, count int) (*Store, error) {
	hostCfg, group := split(cfg)
	hostCfg.Meta = map[string]string{api.MetaShards: strconv.Itoa(count)}
	maps.Copy(hostCfg.Meta, cfg.Meta)
	host, err := rsm.OpenHost(hostCfg)
	if err != nil {
		return nil, err
	}
	stored := CountIn(host.Groups())
	if stored != 0 && stored != count {
		err = fmt.Errorf("the directory %s has %d shards, but the node was started with --shards %d; the number cannot change", cfg.Dir, stored, count)
		return nil, errors.Join(err, host.Close())
	}
	s := &Store{Host: host, count: count}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	logger := cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)).With("node", cfg.ID)
	roll := group
	roll.Name, roll.Cluster = rollName, cfg.Cluster
	if s.Roll, err = host.Open(roll, kv.New()); err == nil && stored != 0 {
		err = s.openShards(group)
	}
	if err != nil {
		return nil, errors.Join(err, host.Close())
	}
	go func() {
		if stored == 0 && s.awaitAgreement(logger) {
			if err := s.openShards(group); err != nil {
				s.stop(err)
			}
		}
		go s.retakeShards(group, logger)
		// A node leaves the roll last, so it has been removed from all shards if it has from this.
		<-s.Roll.Done()
		s.stop(cmp.Or(host.Err(), s.Roll.Err()))
	}()
	return s, nil
}

// split divides a lone node's configuration between a host and its groups.
func split(c rsm.Config) (rsm.HostConfig, rsm.GroupConfig) {
	host := rsm.HostConfig{
		ID: c.ID, Dir: c.Dir, Peers: c.Peers, Logger: c.Logger, FailureTimeout: c.FailureTimeout,
		Advertise: c.Advertise, Listen: c.Listen, Listener: c.Listener, Dial: c.Dial,
		Secret: c.Secret, TLS: c.TLS, Identities: c.Identities, Insecure: c.Insecure,
		AcceptSecrets: c.AcceptSecrets, AcceptTLS: c.AcceptTLS, AcceptPlaintext: c.AcceptPlaintext,
	}
	return host, rsm.GroupConfig{
		Founders: slices.Sorted(maps.Keys(c.Peers)), Join: c.Join, Standby: c.Standby,
		NonVoter: c.NonVoter, Witness: c.Witness, WitnessLogBytes: c.WitnessLogBytes, Algorithm: c.Algorithm,
		SnapshotBytes: c.SnapshotBytes, SnapshotCommands: c.SnapshotCommands, MaxCommandBytes: c.MaxCommandBytes,
	}
}

func (s *Store) openShards(group rsm.GroupConfig) (err error) {
	shards := make([]*Shard, s.count)
	for i := range shards {
		// The node's removal may have failed in other shards, which still need it.
		if shards[i], err = s.openShard(group, i); err != nil && !errors.Is(err, rsm.ErrRemoved) {
			return err
		}
	}
	s.shards.Store(&shards)
	return nil
}

// openShard returns a Shard even with an error.
func (s *Store) openShard(group rsm.GroupConfig, number int) (shard *Shard, err error) {
	shard = &Shard{Number: number, FSM: kv.New()}
	// Every cluster begins an era before its first write, so a node need not know whether it was restored.
	shard.eraAfter = func() uint64 { return shard.Node.Status().Applied }
	group.Name = fmt.Sprintf(shardName, number, s.count)
	shard.Node, err = s.Host.Open(group, shard.FSM)
	return shard, err
}

// retakeShards opens a shard anew that has removed this node and is now adding it again. A node that
// was removed from the cluster may learn that of some shards only after it has been started as a standby.
func (s *Store) retakeShards(group rsm.GroupConfig, logger *slog.Logger) {
	group.Founders, group.Join, group.NonVoter, group.Standby = nil, nil, false, true
	for name := range s.Host.Wanted(s.ctx) {
		var number, count int
		_, err := fmt.Sscanf(name, shardName, &number, &count)
		open := s.shards.Load()
		if err != nil || count != s.count || number < 0 || number >= count || open == nil {
			continue
		}
		shards := slices.Clone(*open)
		if shards[number], err = s.openShard(group, number); err != nil {
			logger.Error("the node cannot take a shard again", "cause", err)
			continue
		}
		s.shards.Store(&shards)
	}
}

// awaitAgreement returns false if the roll stops first.
func (s *Store) awaitAgreement(logger *slog.Logger) bool {
	ctx, cancel := context.WithCancel(context.Background())
	defer cancel()
	var logged string
	for st := range s.Roll.Watch(ctx) {
		err := s.agreement(st)
		if err == nil {
			return true
		}
		if errors.Is(err, ErrDisagreement) && err.Error() != logged {
			logged = err.Error()
			logger.Error("the node cannot open its shards", "cause", err)
		}
	}
	return false
}

// agreement says why a node whose roll has this status may not open new shards, or is nil.
func (s *Store) agreement(roll rsm.Status) error {
	var known, unheard int
	for _, m := range roll.Members {
		if err := s.disagreement(roll.ID, m); err != nil {
			return err
		}
		if m.Meta[api.MetaShards] != "" {
			known++
		} else if m.Reachable {
			unheard++
		}
	}
	switch {
	case roll.Problem != nil && strings.Contains(roll.Problem.Error(), "is a lone node"): // the refusal is the peer's text
		return fmt.Errorf("%w: %q has --shards %d, and another node has no --shards: %w", ErrDisagreement, roll.ID, s.count, roll.Problem)
	case roll.Problem != nil:
		return roll.Problem
	case roll.Standby:
		return ErrStandby
	case len(roll.Awaited) > 0:
		return fmt.Errorf("the cluster has not formed, as it awaits the founders %q", roll.Awaited)
	case roll.Cluster == "" || known == 0 || unheard > 0 || known == 1 && len(roll.Members) > 1:
		return errors.New("the node has not heard from its cluster yet")
	}
	return nil
}

func (s *Store) disagreement(self string, m rsm.Member) error {
	if theirs := m.Meta[api.MetaShards]; theirs != "" && theirs != strconv.Itoa(s.count) {
		return fmt.Errorf("%w: %q has --shards %d, and %q has --shards %.10s; start the one that is wrong again with the right number",
			ErrDisagreement, self, s.count, m.ID, theirs)
	}
	return nil
}
