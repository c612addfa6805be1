package rsm

import (
	"fmt"
	"os"
	"path/filepath"

	"github.com/heardof/heardof/internal/durable/datadir"
)

// resolveDir fixes the meaning of Dir. Otherwise os.Chdir or a swapped symbolic
// link could make a later repair set aside another directory's store.
func (c *Config) resolveDir() error {
	if c.Store != nil {
		return nil
	}
	at, err := datadir.Resolve(c.Dir)
	if err != nil {
		return err
	}
	if at.Rival != "" {
		c.Logger.Warn(`Dir has ".." after a symbolic link, and both of its meanings hold data`, "dir", c.Dir, "used", at.Path, "ignored", at.Rival)
	}
	c.Dir = at.Path
	return nil
}

// home says where the node runs. A copy of its directory differs in some part of that.
// The value is stored, so it takes Dir as the user gave it, before resolveDir. It takes
// port 0 as given too: a node that gets another port at each start has not moved.
func (c *Config) home() string {
	host, _ := os.Hostname() // the other parts serve without it
	dir, _ := filepath.Abs(c.Dir)
	if c.Store != nil {
		dir = ""
	}
	listen := c.Listen
	if c.Listener != nil && !anyPort(listen) {
		listen = c.Listener.Addr().String()
	}
	return fmt.Sprintf("%q", []string{host, dir, listen, c.Advertise})
}
