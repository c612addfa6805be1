package main

import (
	"context"
	"slices"
	"strings"

	"github.com/heardof/heardof/kvexample/internal/api"
	"github.com/heardof/heardof/rsm"
)

var roles = []rsm.Role{rsm.Voter, rsm.NonVoter, rsm.Witness, rsm.Removed}

// parseChanges reads "d=voter@host:port" and "a=removed". The node checks the IDs and addresses.
func parseChanges(args []string) (changes []api.MemberChange, err error) {
	for _, arg := range args {
		at := strings.LastIndexByte(arg, '=') // an ID may have one too
		if at < 1 {
			return nil, usagef("%q is not ID=ROLE or ID=ROLE@HOST:PORT", arg)
		}
		c := api.MemberChange{ID: arg[:at]}
		c.Role, c.Addr, _ = strings.Cut(arg[at+1:], "@")
		c.Role = strings.Replace(c.Role, "non-voter", rsm.NonVoter.String(), 1) // as the status prints it
		if !slices.ContainsFunc(roles, func(r rsm.Role) bool { return r.String() == c.Role }) {
			return nil, usagef("the role in %q must be one of %v", arg, roles)
		}
		changes = append(changes, c)
	}
	return changes, nil
}

func (c *clusterRun) changeMembers(ctx context.Context, _ string) error {
	st, err := c.ChangeMembers(ctx, c.changes...)
	var members []string
	for _, m := range st.Members {
		members = append(members, m.ID+" ("+role(m, "")+")")
	}
	return c.report(st, err, "The members are now "+strings.Join(members, ", ")+".\n")
}
