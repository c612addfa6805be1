package client

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net/http"

	"github.com/heardof/heardof/kvexample/internal/api"
)

// Status returns a node's view of its cluster.
func (c *Client) Status(ctx context.Context) (api.Status, error) {
	return fetchJSON[api.Status](ctx, c, request{method: http.MethodGet, target: api.StatusPath})
}

// Remove takes a member out of the cluster. Like Transfer and Switch, it returns
// the status afterwards, and tries no other endpoint once its outcome is unknown.
func (c *Client) Remove(ctx context.Context, id string) (api.Status, error) {
	return c.change(ctx, "remove", "id", id)
}

// Transfer makes a voter the coordinator.
func (c *Client) Transfer(ctx context.Context, id string) (api.Status, error) {
	return c.change(ctx, "transfer", "id", id)
}

// Switch changes the cluster's algorithm.
func (c *Client) Switch(ctx context.Context, algorithm string) (api.Status, error) {
	return c.change(ctx, "switch", "algorithm", algorithm)
}

func (c *Client) change(ctx context.Context, route, field, value string) (api.Status, error) {
	body, err := json.Marshal(map[string]string{field: value})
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
