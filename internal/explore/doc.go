// Package explore searches every run of three production [log.Replica] values,
// within a bound, for one that breaks a safety property. The model checker covers
// the algorithms. This covers what the log builds on them: one phase for all
// slots, writes that are skipped, restarts, and the change of epoch.
//
// The bound counts deviations from a fair schedule, which is known as delay
// bounding. docs/exploring.md says what that covers and what it leaves out.
//
// The package uses only the exported API of log. A node (node.go) drives one
// replica and notes facts, which properties.go checks. The automaton remembers
// the steps of single nodes, world.go combines them into moves of the cluster,
// and search.go tries those.
package explore
