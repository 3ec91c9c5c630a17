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
	verb           *verb
	args           []template
	pattern        *pyre.Regexp   // the pattern of delete, or of edit if it is constant
	replacer       *pyre.Replacer // for edit, if both the pattern and the replacement are constant
	constantValues []string       // the values of add, if its name and value are constant
	code           int            // the status of exit
	usesGroups     bool           // whether an argument may refer to a group, as in %<1>
}

// A Scope is what an operation works on, and where it leaves its results.
type Scope struct {
	Action  *lexer.Action
	Print   func(text string)
	Dropped bool
	Emitted []Emission

	pkg         packageAttrs // empty when a rule applies the operation
	directive   *macro.Line  // the transform that is being applied
	groups      []pyre.Group // what %<1>, %<2> and so on stand for
	pieces      []string     // scratch space for templates
	changedAttr string       // the attribute that the last operation may have given a value
	written     int          // the bytes of the values and lines that operations have made, to limit memory
}

// An Emission is the result of an emit operation: an action, or else a comment or a blank line.
type Emission struct {
	Action    *lexer.Action
	Text      string      // used if Action is nil
	directive *macro.Line // the transform that emitted it
}

// An Exit is the error with which an exit or abort operation ends a run.
type Exit struct {
	Code    int
	Message string
}

func (e *Exit) Error() string { return fmt.Sprintf("exit %d %s", e.Code, e.Message) }

// ParseOperation parses an operation. The names in callerOps are operations that the caller
// handles itself. They are among the suggestions if the operation is unknown.
func ParseOperation(text string, callerOps ...string) (*Operation, error) {
	op := new(Operation)
	return op, op.parse(text, callerOps...)
}

func (op *Operation) parse(text string, callerOps ...string) (err error) {
	name, rest := cutWord(lexer.Trim(text))
	i := slices.IndexFunc(verbs, func(v verb) bool { return v.name == name })
	if i < 0 {
		return unknownVerb(name, callerOps)
	}
	op.verb = &verbs[i]
	args := []string{rest} // A verb with a negative maxArgs takes free text, as one argument.
	if op.verb.maxArgs >= 0 {
		args, err = Words(rest)
		if err != nil {
			return err
		}
		if len(args) < op.verb.minArgs || len(args) > op.verb.maxArgs {
			return fmt.Errorf("%s needs %s", name, op.verb.argsText)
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
