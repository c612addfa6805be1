package main

import (
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/anishathalye/porcupine"
)

var (
	errNotLinearizable = errors.New("not linearizable")
	errUndecided       = errors.New("undecided")
)

// operation is a request with all its tries. Times count from the start of the run.
type operation struct {
	Client       int
	Request      request
	Answer       answer
	Call, Return time.Duration
	// Tries names each node that was asked, with its outcome.
	Tries []string
}

// checker judges the history of one key at a time, and keeps histories on disk.
type checker struct {
	dir     string
	timeout time.Duration
	journal *journal
}

func (c *checker) file(key string) string { return filepath.Join(c.dir, "history", key+".json") }

// add appends to a key's history, and checks all of it.
func (c *checker) add(key string, more ...operation) error {
	var history []operation
	data, err := os.ReadFile(c.file(key))
	if err == nil {
		err = json.Unmarshal(data, &history)
	} else if errors.Is(err, os.ErrNotExist) {
		err = os.MkdirAll(filepath.Dir(c.file(key)), 0o700)
	}
	if err != nil {
		return fmt.Errorf("load the history of key %s: %w", key, err)
	}
	history = append(history, more...)
	if data, err = json.Marshal(history); err == nil {
		err = os.WriteFile(c.file(key), data, 0o600)
	}
	if err != nil {
		return fmt.Errorf("save the history of key %s: %w", key, err)
	}
	return c.check(key, history)
}

// span returns the first call and the last return of a history, which must not be empty.
func span(history []operation) (begin, end time.Duration) {
	begin, end = history[0].Call, history[0].Return
	for _, op := range history {
		begin, end = min(begin, op.Call), max(end, op.Return)
	}
	return begin, end
}

func (c *checker) check(key string, history []operation) error {
	if len(history) == 0 {
		return nil
	}
	if err := lateWrite(history); err != nil {
		return fmt.Errorf("the history of key %s is %w: %w", key, errNotLinearizable, err)
	}
	begin, end := span(history)
	var ops []porcupine.Operation
	var notes []porcupine.Annotation
	for _, op := range history {
		switch op.Answer.Outcome {
		case unapplied, unserved:
			// The model never sees it, so nothing explains an effect that it has had.
			notes = append(notes, porcupine.Annotation{
				ClientId: op.Client, Start: int64(op.Call), End: int64(op.Return),
				Description: describe(op.Request, op.Answer), Details: fmt.Sprint(op.Tries),
			})
			continue
		case unknown:
			op.Return = end + 1
		}
		ops = append(ops, porcupine.Operation{
			ClientId: op.Client, Input: op.Request, Output: op.Answer, Metadata: op.Tries,
			// A read with a bound on age may see the state of any moment since that long before its call.
			Call: int64(op.Call - op.Request.MaxAge), Return: int64(op.Return),
		})
	}
	result, info := porcupine.CheckOperationsVerbose(model, ops, c.timeout)
	if result == porcupine.Ok {
		return nil
	}
	err := fmt.Errorf("the history of key %s is %w", key, errNotLinearizable)
	if result == porcupine.Unknown {
		err = fmt.Errorf("the history of key %s is %w, as its check took over %v", key, errUndecided, c.timeout)
	}
	for _, e := range c.journal.between(begin, end) {
		notes = append(notes, porcupine.Annotation{Tag: "faults", Start: int64(e.at), Description: e.text})
	}
	info.AddAnnotations(notes)
	page := filepath.Join(c.dir, key+".html")
	if failure := porcupine.VisualizePath(model, info, page); failure != nil {
		return errors.Join(err, failure)
	}
	return fmt.Errorf("%w: see %s", err, page)
}
