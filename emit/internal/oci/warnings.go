package oci

import (
	"path"
	"slices"
	"strconv"
	"strings"

	"mogrify/lexer"
)

// Warnings returns a message for each value that is valid in an image, but may keep a runtime
// from starting a container. The lines are the set lines that gave the settings.
func (s *Settings) Warnings(lines []lexer.Action) (warnings []string) {
	if s.config.OS == "windows" { // Windows has another syntax for paths, and no signals.
		return nil
	}
	for i := range lines {
		a := &lines[i]
		name := a.Get("name")
		for _, value := range a.Values("value") {
			if problem := s.config.Process.problem(name, value); problem != "" {
				warnings = append(warnings, a.Origin().Errorf("%s: %q %s", name, lexer.Shorten(value), problem).Error())
			}
		}
	}
	return warnings
}

// problem says what is wrong with the value of a setting. It returns "" if the value is fine,
// or if a later line has replaced the value.
func (p *process) problem(name, value string) string {
	const isRelative = "does not start with /, so a runtime may refuse to start the container"
	switch {
	case value == "":
		return ""
	case name == settingPrefix+"workdir" && value == p.WorkingDir && !path.IsAbs(value):
		return isRelative
	case name == settingPrefix+"volume" && !path.IsAbs(value):
		return isRelative
	case name == settingPrefix+"stop-signal" && value == p.StopSignal && !isSignal(value):
		return "is not a signal such as SIGTERM or 15, so a runtime may refuse to start the container"
	}
	return ""
}

// isSignal reports whether text names a signal of Linux, in a form that Docker and podman take.
func isSignal(text string) bool {
	if number, err := strconv.Atoi(text); err == nil {
		return number >= 1 && number <= 64 // 64 is SIGRTMAX.
	}
	name := strings.TrimPrefix(strings.ToUpper(text), "SIG")
	if strings.HasPrefix(name, "RTMIN") || strings.HasPrefix(name, "RTMAX") {
		return true
	}
	const names = "ABRT ALRM BUS CHLD CLD CONT EMT FPE HUP ILL INT IO IOT KILL PIPE POLL PROF PWR QUIT " +
		"SEGV STKFLT STOP SYS TERM TRAP TSTP TTIN TTOU URG USR1 USR2 VTALRM WINCH XCPU XFSZ"
	return slices.Contains(strings.Fields(names), name)
}
