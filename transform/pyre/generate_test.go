package pyre

import (
	"math/rand/v2"
	"strings"
)

// A generator makes patterns, replacements and texts over a small alphabet, so
// that they often match.
type generator struct{ *rand.Rand }

func newGenerator(seed uint64) generator { return generator{rand.New(rand.NewPCG(seed, 1))} }

// pick returns one of the words in choices, which are separated by two spaces.
func (g generator) pick(choices string) string {
	words := strings.Split(choices, "  ")
	return words[g.IntN(len(words))]
}

// some concatenates a random number of results of the function piece, from none up to most.
func (g generator) some(most int, piece func() string) string {
	var out strings.Builder
	for range g.IntN(most + 1) {
		out.WriteString(piece())
	}
	return out.String()
}

func (g generator) pattern() string {
	switch g.IntN(10) {
	case 0: // Most of these are not valid patterns.
		return g.some(6, func() string {
			return g.pick(`(  )  (?  [  ]  ^  -  \  {  }  ,  1  0  8  *  +  ?  |  ` +
				`a  P  <  >  =  !  :  i  x  #  d  \x4  \u00e  $`)
		})
	case 1, 2:
		return g.pick(`(?i)  (?a)  (?s)  (?m)  (?x)  (?ai)  (?ms)`) + g.choice(2)
	}
	return g.choice(2)
}

func (g generator) choice(depth int) string {
	sequence := func() string { return g.item(depth) + g.some(2, func() string { return g.item(depth) }) }
	if g.IntN(4) == 0 {
		return sequence() + "|" + g.some(1, sequence)
	}
	return sequence()
}

func (g generator) item(depth int) string {
	var atom string
	switch n := g.IntN(20); {
	case n < 5 && depth > 0:
		opener := g.pick(`(  (  (  (  (?:  (?:  (?P<n>  (?=  (?!  (?!  (?<=  (?<!  (?>  (?i:  (?-i:  (?a:  (?(1)`)
		atom = opener + g.choice(depth-1) + ")"
	case n < 7:
		return g.pick(`^  $  $  \A  \Z  \b  \B  (?#x)`)
	case n < 10:
		atom = g.pick(`\d  \D  \w  \W  \s  \S  [ab]  [^a]  [^/]  [a-c]  []a]  [a-]  ` +
			`[\d_]  [^\W\d]  [\D\s]  [^\S]  [A-Z]  [a-z-[b]]  [é-ü]  [\b]  [[:a:]]`)
	case n < 11:
		atom = g.pick(`\1  \1  \2  (?P=n)  \_  \x61  \141  \n  \u00e9  É  {  }  ]  \   {a}  K`)
	default:
		atom = g.pick(`a  a  b  b  ab  .  .  .  /  \.  1  é`)
	}
	if g.IntN(5) < 2 {
		atom += g.pick(`*  *  +  +  ?  ?  {2}  {,2}  {1,}  {0,1}  {1,2}  {0}  {,}`)
		atom += []string{"", "", "", "", "?", "+"}[g.IntN(6)]
	}
	return atom
}

func (g generator) text() string {
	alphabet := `a  a  a  b  b  ab  /  .  1  A  _  -  ]`
	if g.IntN(3) == 0 {
		alphabet += "  é  É  \n  ٣  \t  \x1c  \u00a0  \u212a  k  😀  {"
	}
	return g.some(7, func() string { return g.pick(alphabet) })
}

func (g generator) replacement() string {
	if g.IntN(3) > 0 {
		return `<\g<0>>`
	}
	return g.some(3, func() string {
		return g.pick(`x  é  \1  \2  \g<1>  \g<n>  \0  \101  \n  \\  \.  $1  \q  \g  \  \18  \400`)
	})
}
