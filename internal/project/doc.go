// Package project has the tests of the module as a whole: its imports, its
// exported API and its documents.
package project
