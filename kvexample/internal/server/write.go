package server

import (
	"context"
	"fmt"
	"math"
	"net/http"
	"strconv"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/kvexample/internal/kv"
	"github.com/heardof/heardof/kvexample/internal/store"
	"github.com/heardof/heardof/rsm"
)

func (s *Server) write(w http.ResponseWriter, r *http.Request, op kv.Op, key string) error {
	shard, err := s.store.ShardOf(key)
	if err != nil {
		return absent(r, err)
	}
	query, conditions, err := parseRequest(r, key, api.Term)
	if err != nil {
		return err
	}
	term, err := parseNumber(query, api.Term)
	if err != nil {
		return err
	}
	once, err := parseOnceKey(r.Header)
	if err != nil {
		return err
	}
	cmd := kv.Command{Op: op, Key: key}
	if op == kv.Put {
		body := &upload{total: &s.uploaded}
		defer body.release()
		if cmd.Value, err = body.receive(w, r); err != nil {
			return err
		}
	}
	result, err := s.propose(r.Context(), shard, once, term, conditions, cmd)
	if err != nil {
		return err
	}
	w.Header().Set(api.IndexHeader, strconv.FormatUint(s.store.Position(shard, result.Index), 10))
	if op != kv.Delete {
		eras, err := shard.FSM.Eras()
		if err != nil {
			return err
		}
		w.Header().Set("ETag", etag(eras.Tag(result.Index)))
	}
	if op == kv.Incr {
		w.Header().Set("Content-Type", "text/plain; charset=utf-8")
		_, _ = fmt.Fprint(w, result.Count) // fails only if the client has gone
	} else {
		w.WriteHeader(http.StatusNoContent)
	}
	return nil
}

// propose applies cmd under the conditions, unless once has been used or the term has ended.
func (s *Server) propose(ctx context.Context, shard *store.Shard, once onceKey, term uint64, c conditions, cmd kv.Command) (result kv.Result, err error) {
	ctx, cancel := context.WithTimeout(ctx, s.timeout)
	defer cancel()
	// A write must wait if its own ETag, or its conditions, could be taken for those of a lost cluster.
	var cluster string
	if shard.MustSettle() || c.match.hasTags() || c.noneMatch.hasTags() {
		if cluster, err = shard.Settle(ctx); err != nil {
			failure := s.unavailable(s.store.Blame(shard, err))
			failure.Outcome = api.NotApplied
			return result, failure
		}
	}
	if s.store.Sharded() && term != 0 { // then the FSM does the fencing
		cmd.Term, term = &kv.Term{Cluster: cluster, Number: term}, 0
	}
	eras, err := shard.FSM.Eras()
	if err != nil {
		return result, err
	}
	cmd.IfMatch, cmd.IfNoneMatch = c.match.indexes(eras), c.noneMatch.indexes(eras)
	encoded := cmd.Encode()
	if once == (onceKey{}) {
		result, err = s.send(ctx, shard, rsm.Proposal{Command: encoded, Term: term})
	} else if result, err = s.proposeOnce(ctx, shard, once, rsm.Proposal{Command: encoded, Term: term}); err == nil && !result.Answers(encoded) {
		err = api.Errorf(api.KeyReused, "not applied: the %s %q has been used for another request", api.IdempotencyKey, once.bare)
	}
	if err != nil {
		return result, err
	}
	switch result.Refusal {
	case "":
		return result, nil
	case kv.ConditionFailed:
		return result, api.Errorf(api.ConditionFailed, "the key %q does not meet the request's If-Match or If-None-Match", cmd.Key)
	case kv.Fenced:
		return result, &api.Error{Code: api.Fenced, Outcome: api.NotApplied, Message: "not applied: a later term has begun"}
	case kv.UnknownTerm:
		return result, &api.Error{Code: api.Refused, Outcome: api.NotApplied, Message: "not applied: this cluster has not given out that term"}
	case kv.NotANumber:
		return result, api.Errorf(api.NotANumber, "the value of %q is not a whole number in decimal", cmd.Key)
	case kv.Overflow:
		return result, api.Errorf(api.Overflow, "the count in %q would overflow: it must stay from %d to %d",
			cmd.Key, int64(math.MinInt64), int64(math.MaxInt64))
	default:
		return result, fmt.Errorf("the state machine refused the command: %s", result.Refusal)
	}
}

// send submits only a write with a term. Submit would move the cluster to protocol
// version 2, after which no node can go back to the first release.
func (s *Server) send(ctx context.Context, shard *store.Shard, p rsm.Proposal) (kv.Result, error) {
	var answer []byte
	var err error
	switch {
	case p.Term != 0:
		submitted, err := shard.Node.Submit(ctx, p).Wait(ctx)
		if err != nil {
			return kv.Result{}, s.explainTerm(shard, err)
		}
		answer = submitted.Value
	case p.Key != "":
		answer, err = shard.Node.ProposeOnce(ctx, p.Key, p.Command)
	default:
		answer, err = shard.Node.Propose(ctx, p.Command)
	}
	return s.decode(answer, s.store.Blame(shard, err))
}

// decode takes what the node returned for a command.
func (s *Server) decode(answer []byte, err error) (kv.Result, error) {
	if err != nil {
		return kv.Result{}, s.unavailable(err)
	}
	result, err := kv.DecodeResult(answer)
	if err != nil {
		return result, fmt.Errorf("read the state machine's result: %w", err)
	}
	return result, nil
}
