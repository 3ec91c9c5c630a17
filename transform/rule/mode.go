package rule

import (
	"fmt"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// A Mode is a change of permissions, as chmod takes it with a umask of 0.
type Mode []modeStep

type modeStep struct {
	op     byte   // '+', '-' or '='
	who    uint16 // the bits that it may change
	bits   uint16
	search bool // X: execute, for a directory or if someone may execute already
	copy   byte // 'u', 'g' or 'o': take that class's permissions as the bits

	// GNU chmod treats these forms apart.
	isOctal   bool // it is an operator and a number, or a number of five digits
	isUnnamed bool // it has letters, but names none of u, g, o and a
}

// ParseMode reads an octal mode, or clauses such as "u=rw,go-w+X".
func ParseMode(text string) (Mode, error) {
	if bits, err := strconv.ParseUint(text, 8, 12); err == nil {
		return Mode{{op: '=', who: 0o7777, bits: uint16(bits), isOctal: len(text) > 4}}, nil
	}
	var mode Mode
	for clause := range strings.SplitSeq(text, ",") {
		steps, ok := parseClause(clause)
		if !ok {
			return nil, fmt.Errorf("bad mode %q: it is octal up to 7777, or like u=rw,go-w", lexer.Shorten(text))
		}
		mode = append(mode, steps...)
	}
	return mode, nil
}

func parseClause(clause string) (steps []modeStep, ok bool) {
	rest := strings.TrimLeft(clause, "ugoa")
	who := union(clause[:len(clause)-len(rest)], map[rune]uint16{'u': 0o4700, 'g': 0o2070, 'o': 0o1007, 'a': 0o7777})
	if who == 0 {
		who = 0o7777
	}
	named := len(rest) < len(clause)
	for rest != "" && strings.IndexByte("+-=", rest[0]) >= 0 {
		step := modeStep{op: rest[0], who: who, isUnnamed: !named}
		rest = rest[1:]
		switch {
		case rest == "":
		case !named && '0' <= rest[0] && rest[0] <= '7': // as in -6000
			bits, err := strconv.ParseUint(rest, 8, 12)
			step.bits = uint16(bits)
			step.isOctal, step.isUnnamed = true, false
			return append(steps, step), err == nil
		case strings.IndexByte("ugo", rest[0]) >= 0:
			step.copy, rest = rest[0], rest[1:]
		default:
			letters := rest[:len(rest)-len(strings.TrimLeft(rest, "rwxXst"))]
			step.bits = union(letters, map[rune]uint16{'r': 0o444, 'w': 0o222, 'x': 0o111, 's': 0o6000, 't': 0o1000})
			step.search, rest = strings.Contains(letters, "X"), rest[len(letters):]
		}
		steps = append(steps, step)
	}
	return steps, rest == "" && steps != nil
}

func union(letters string, meaning map[rune]uint16) (bits uint16) {
	for _, letter := range letters {
		bits |= meaning[letter]
	}
	return bits
}

// Apply returns the permissions after the change.
func (m Mode) Apply(perm uint16, isDir bool) uint16 {
	for _, step := range m {
		perm = step.apply(perm, step.operand(perm, isDir))
	}
	return perm
}

// applyAsGNU is [Mode.Apply] as GNU chmod does it under a umask of 022. That
// program leaves the set-id bits of a directory alone unless the mode names them.
func (m Mode) applyAsGNU(perm uint16, isDir bool) uint16 {
	const umask, setID = 0o022, 0o6000
	for _, step := range m {
		bits := step.operand(perm, isDir)
		if step.isUnnamed {
			bits &^= umask
		}
		if isDir && !step.isOctal {
			step.who &^= setID &^ bits
		}
		perm = step.apply(perm, bits)
	}
	return perm
}

// operand returns the bits that the step adds, removes or sets.
func (step modeStep) operand(perm uint16, isDir bool) uint16 {
	bits := step.bits
	if step.copy != 0 {
		bits = perm >> (3 * strings.IndexByte("ogu", step.copy)) & 7 * 0o111
	} else if step.search && (isDir || perm&0o111 != 0) {
		bits |= 0o111
	}
	return bits & step.who
}

func (step modeStep) apply(perm, bits uint16) uint16 {
	switch step.op {
	case '+':
		return perm | bits
	case '-':
		return perm &^ bits
	}
	return perm&^step.who | bits
}
