package rsm

import (
	"fmt"
	"os"
	"path/filepath"
)

// resolveDir fixes the meaning of Dir, so that a later os.Chdir does not change it.
func (c *Config) resolveDir() (err error) {
	if c.Store == nil {
		c.Dir, err = filepath.Abs(c.Dir)
	}
	return err
}

// home says where the node runs. A copy of its directory differs in some part of that.
func (c *Config) home() string {
	host, _ := os.Hostname() // the other parts serve without it
	dir := c.Dir
	if c.Store != nil {
		dir = ""
	}
	listen := c.Listen
	if c.Listener != nil {
		listen = c.Listener.Addr().String()
	}
	return fmt.Sprintf("%q", []string{host, dir, listen, c.Advertise})
}
