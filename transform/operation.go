package transform

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"mogrify/lexer"
	"mogrify/macro"
	"mogrify/transform/pyre"
)

// An Operation is what follows the "->" of a transform.
type Operation struct {
	verb       *verb
	args       []template
	pattern    *pyre.Regexp   // of edit and delete, unless it has substitutions
	replacer   *pyre.Replacer // of edit, unless either part has substitutions
	added      []string       // the values of add, unless it has substitutions
	code       int            // of exit
	usesGroups bool
}

// A Scope is what an operation works on, and where it leaves its results.
type Scope struct {
	Action  *lexer.Action
	Print   func(text string)
	Dropped bool
	Emitted []Emission

	pkg     packageAttrs // none for a rule
	by      *macro.Line
	groups  []pyre.Group
	pieces  []string // scratch space for templates
	changed string   // the attribute that the last operation may have given a value
	written int      // the bytes of all the values and lines that operations have made
}

// An Emission is an action from emit, or else the text of a comment.
type Emission struct {
	Action *lexer.Action
	Text   string
	by     *macro.Line
}

// An Exit is the error with which an exit or abort operation ends a run.
type Exit struct {
	Code    int
	Message string
}

func (e *Exit) Error() string { return fmt.Sprintf("exit %d %s", e.Code, e.Message) }

// ParseOperation parses an operation. The names in others are those that the
// caller handles itself, and are offered when the operation is unknown.
func ParseOperation(text string, others ...string) (*Operation, error) {
	op := new(Operation)
	return op, op.parse(text, others...)
}

func (op *Operation) parse(text string, others ...string) (err error) {
	name, rest := cutWord(lexer.Trim(text))
	i := slices.IndexFunc(verbs, func(v verb) bool { return v.name == name })
	if i < 0 {
		return unknownVerb(name, others)
	}
	op.verb = &verbs[i]
	args := []string{rest}
	if op.verb.most >= 0 {
		args, err = Words(rest)
		if err != nil {
			return err
		}
		if len(args) < op.verb.least || len(args) > op.verb.most {
			return fmt.Errorf("%s needs %s", name, op.verb.needs)
		}
	}
	if op.verb.prepare != nil {
		args, err = op.verb.prepare(op, args)
		if err != nil {
			return err
		}
	}
	op.args = make([]template, len(args))
	for i, arg := range args {
		op.args[i] = parseTemplate(arg)
		op.usesGroups = op.usesGroups || strings.Contains(arg, "%<")
	}
	return nil
}

func unknownVerb(name string, known []string) error {
	if name == "" {
		return errors.New("the operation is missing")
	}
	for _, v := range verbs {
		known = append(known, v.name)
	}
	return fmt.Errorf("unknown operation %q%s", lexer.Shorten(name), lexer.Suggest(name, known))
}

// Apply performs the operation on s.Action.
func (op *Operation) Apply(s *Scope) error { return op.verb.apply(op, s) }

// Constant returns the operation's name and arguments, unless an argument
// depends on the action.
func (op *Operation) Constant() ([]string, bool) {
	words := []string{op.verb.name}
	for _, arg := range op.args {
		if arg.parts != nil {
			return nil, false
		}
		words = append(words, arg.text)
	}
	return words, true
}
