package rule

import (
	"fmt"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// A Mode is a change of permissions, as chmod takes it with a umask of 0.
type Mode []modeStep

// A modeStep is one operator of a mode with its operand, such as the "-w" in "go-w+X".
type modeStep struct {
	op       byte   // '+', '-' or '='
	who      uint16 // the bits that the step may change
	bits     uint16
	capitalX bool // whether to add execute for a directory, or if anyone may already execute
	copyFrom byte // 'u', 'g' or 'o' to use that class's permissions as the bits; otherwise 0

	// isOctal marks the octal forms with which GNU chmod can clear the set-id bits of a directory: a number
	// after an operator, as in =755, or a number of five or more digits, as in 00755. It is false for a plain 755.
	isOctal bool
	// isUnnamed marks a symbolic step whose clause names none of u, g, o and a, as in +w. GNU chmod applies the
	// umask to such a step.
	isUnnamed bool
}

// ParseMode reads an octal mode, or clauses such as "u=rw,go-w+X".
func ParseMode(text string) (Mode, error) {
	// A mode has 12 bits, so the largest number is 7777.
	if bits, err := strconv.ParseUint(text, 8, 12); err == nil {
		return Mode{{op: '=', who: 0o7777, bits: uint16(bits), isOctal: len(text) > 4}}, nil
	}
	var mode Mode
	for clause := range strings.SplitSeq(text, ",") {
		steps, ok := parseClause(clause)
		if !ok {
			return nil, fmt.Errorf("bad mode %q: it must be octal up to 7777, or like u=rw,go-w", lexer.Shorten(text))
		}
		mode = append(mode, steps...)
	}
	return mode, nil
}

// parseClause reads one of the comma-separated clauses of a mode, such as "go-w+X".
func parseClause(clause string) (steps []modeStep, ok bool) {
	rest := strings.TrimLeft(clause, "ugoa")
	classes := clause[:len(clause)-len(rest)]
	who := union(classes, map[rune]uint16{'u': 0o4700, 'g': 0o2070, 'o': 0o1007, 'a': 0o7777})
	if who == 0 {
		who = 0o7777
	}
	named := classes != ""
	for rest != "" && strings.IndexByte("+-=", rest[0]) >= 0 {
		step := modeStep{op: rest[0], who: who, isUnnamed: !named}
		rest = rest[1:]
		switch {
		case rest == "":
		case !named && '0' <= rest[0] && rest[0] <= '7': // The operand is a number, as in -6000.
			bits, err := strconv.ParseUint(rest, 8, 12)
			step.bits = uint16(bits)
			step.isOctal = true
			step.isUnnamed = false
			return append(steps, step), err == nil
		case strings.IndexByte("ugo", rest[0]) >= 0:
			step.copyFrom = rest[0]
			rest = rest[1:]
		default:
			letters := rest[:len(rest)-len(strings.TrimLeft(rest, "rwxXst"))]
			step.bits = union(letters, map[rune]uint16{'r': 0o444, 'w': 0o222, 'x': 0o111, 's': 0o6000, 't': 0o1000})
			step.capitalX = strings.Contains(letters, "X")
			rest = rest[len(letters):]
		}
		steps = append(steps, step)
	}
	return steps, rest == "" && steps != nil
}

// union returns the bits of all the letters together.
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

// applyAsGNU is like [Mode.Apply], but behaves as GNU chmod does under a umask of 022.
// GNU chmod keeps the set-id bits of a directory unless the mode names them.
func (m Mode) applyAsGNU(perm uint16, isDir bool) uint16 {
	const (
		umask = 0o022
		setID = 0o6000
	)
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
	if step.copyFrom != 0 {
		shift := 3 * strings.IndexByte("ogu", step.copyFrom)
		bits = (perm >> shift & 7) * 0o111 // The product repeats the three bits for each class.
	} else if step.capitalX && (isDir || perm&0o111 != 0) {
		bits |= 0o111
	}
	return bits & step.who
}

// apply returns perm after the step's operator has been applied with the given bits.
func (step modeStep) apply(perm, bits uint16) uint16 {
	switch step.op {
	case '+':
		return perm | bits
	case '-':
		return perm &^ bits
	}
	return perm&^step.who | bits
}
