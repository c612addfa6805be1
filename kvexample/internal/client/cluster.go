package client

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// Status returns a node's view of its cluster. It is that of a standby only if no other node answers.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	var st api.Status
	q := &request{method: http.MethodGet, target: api.StatusPath}
	q.receive = func(_ http.Header, body io.Reader) error {
		next, err := readJSON[api.Status](body)
		if err != nil {
			return err
		}
		if st = next; st.Standby {
			return errors.New("it is a standby")
		}
		return nil
	}
	if err := c.do(ctx, q); err != nil && !st.Standby {
		return st, err
	}
	return st, nil
}

// Lead returns the term of the coordinator, which must be among the endpoints.
func (c *Client) Lead(ctx context.Context) (api.Lead, error) {
	return fetchJSON[api.Lead](ctx, c, request{method: http.MethodPost, target: api.LeadPath})
}

// ChangeMembers makes all the changes or none, and is otherwise like Remove.
func (c *Client) ChangeMembers(ctx context.Context, changes ...api.MemberChange) (api.Status, error) {
	return change(ctx, c, "members", "changes", changes)
}

// Remove takes a member out of the cluster. Like Transfer and Switch, it returns
// the status afterwards, and tries no other endpoint once its outcome is unknown.
func (c *Client) Remove(ctx context.Context, id string) (api.Status, error) {
	return change(ctx, c, "remove", "id", id)
}

// Transfer makes a voter the coordinator.
func (c *Client) Transfer(ctx context.Context, id string) (api.Status, error) {
	return change(ctx, c, "transfer", "id", id)
}

// Switch changes the cluster's algorithm.
func (c *Client) Switch(ctx context.Context, algorithm string) (api.Status, error) {
	return change(ctx, c, "switch", "algorithm", algorithm)
}

func change[T string | []api.MemberChange](ctx context.Context, c *Client, route, field string, value T) (api.Status, error) {
	body, err := json.Marshal(map[string]T{field: value})
	if err != nil {
		return api.Status{}, err
	}
	return fetchJSON[api.Status](ctx, c, request{method: http.MethodPost, target: api.AdminPath + route, body: body, changes: true})
}

// Snapshot has one node take a snapshot, and returns that node's status.
func (c *Client) Snapshot(ctx context.Context) (api.Status, error) {
	return fetchJSON[api.Status](ctx, c, request{method: http.MethodPost, target: api.AdminPath + "snapshot"})
}

// Backup writes a backup to w. It tries no other endpoint once w has part of one.
func (c *Client) Backup(ctx context.Context, w io.Writer) error {
	q := &request{method: http.MethodPost, target: api.AdminPath + "backup"}
	q.receive = func(_ http.Header, body io.Reader) error {
		q.spent = true
		if n, err := io.Copy(w, body); err != nil {
			return fmt.Errorf("the backup broke off after %d bytes: %w", n, err)
		}
		return nil
	}
	return c.do(ctx, q)
}
