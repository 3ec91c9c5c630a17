package provision

import (
	"encoding/json"
	"errors"
	"io"
	"sync"

	"mogrify/lexer"
	"mogrify/transform/rule"
)

// channelFD is where the worker writes to its parent.
const channelFD = 3

// A message is one thing that the worker has to say. Text goes as bytes, since
// JSON's strings cannot hold every name.
type message struct {
	Log     []byte  `json:",omitempty"`
	Warning []byte  `json:",omitempty"`
	Failure []byte  `json:",omitempty"`
	Answer  []byte  `json:",omitempty"`
	Change  *change `json:",omitempty"`
}

// A change is a [rule.Change] on its way.
type change struct {
	Pos           lexer.Position
	Turn          rule.Turn
	Text          string
	Before, After string // lines; After is "" if the entry was dropped
}

// A channel is the worker's end. It is safe for concurrent use.
type channel struct {
	mu sync.Mutex
	to *json.Encoder
}

func (c *channel) send(m message) {
	c.mu.Lock()
	defer c.mu.Unlock()
	_ = c.to.Encode(m) // without a parent, the worker is about to be killed
}

// Write logs p.
func (c *channel) Write(p []byte) (int, error) {
	c.send(message{Log: p})
	return len(p), nil
}

func (c *channel) warn(text string) { c.send(message{Warning: []byte(text)}) }

func (c *channel) changed(r rule.Change) {
	c.send(message{Change: &change{r.Rule.Pos, r.Rule.Turn, r.Rule.Text, escaped(r.Before), escaped(r.After)}})
}

// A Result is what a job gives, besides files.
type Result struct {
	Answer  []byte        // to a [Query]
	Changes []rule.Change // for [Job.Trace]; they have no Node
}

// listen takes the worker's messages until it has ended, and returns its failure.
func (p *Parent) listen(from io.Reader) (result Result, failure error) {
	defer func() { _, _ = io.Copy(io.Discard, from) }()
	decoder := json.NewDecoder(from)
	for {
		var m message
		if err := decoder.Decode(&m); err != nil {
			return result, failure
		}
		switch {
		case m.Log != nil && p.Stderr != nil:
			_, _ = p.Stderr.Write(m.Log)
		case m.Warning != nil:
			p.Warn(string(m.Warning))
		case m.Failure != nil:
			failure = errors.New(string(m.Failure))
		case m.Answer != nil:
			result.Answer = m.Answer
		case m.Change != nil:
			result.Changes = append(result.Changes, m.Change.decode())
		}
	}
}

func (c *change) decode() rule.Change {
	parse := func(text string) *lexer.Action {
		a, err := lexer.Parse(text, lexer.Position{})
		if err != nil {
			return nil
		}
		return &a
	}
	return rule.Change{Rule: &rule.Rule{Pos: c.Pos, Turn: c.Turn, Text: c.Text}, Before: parse(c.Before), After: parse(c.After)}
}
