package codec

import "io"

// NewWriter returns a writer that compresses to w on up to jobs cores. The
// bytes do not depend on jobs. They are always one gzip member, zstd frame or
// xz stream, since the kernel refuses an initramfs that breaks within a file.
func (c *Codec) NewWriter(w io.Writer, jobs int) (io.WriteCloser, error) {
	var f framing
	switch c.Name {
	case "zstd":
		return c.newZstdWriter(w, jobs)
	case "gzip":
		f = &gzipStream{level: c.Level}
	default:
		f = &xzStream{codec: c}
	}
	_, err := w.Write(f.header())
	return &partWriter{framing: f, w: w, jobs: jobs}, err
}

// A framing makes one stream of parts that are compressed side by side.
type framing interface {
	partSize() int
	header() []byte
	// start and finish are called in the order of the parts. The function that
	// start returns does the work between them.
	start(part []byte) func() ([]byte, error)
	finish(w io.Writer, compressed []byte) error
	trailer() []byte
}

type partWriter struct {
	framing
	w       io.Writer
	jobs    int
	part    []byte
	running []chan partResult
	err     error
}

type partResult struct {
	data []byte
	err  error
}

func (p *partWriter) Write(data []byte) (int, error) {
	for rest := data; len(rest) > 0 && p.err == nil; {
		if p.part == nil {
			p.part = make([]byte, 0, p.partSize())
		}
		n := min(len(rest), cap(p.part)-len(p.part))
		if p.part, rest = append(p.part, rest[:n]...), rest[n:]; len(p.part) == cap(p.part) {
			p.submit()
		}
	}
	return len(data), p.err
}

func (p *partWriter) submit() {
	p.drain(p.jobs - 1)
	work, done := p.start(p.part), make(chan partResult, 1)
	p.part, p.running = nil, append(p.running, done)
	go func() {
		data, err := work()
		done <- partResult{data, err}
	}()
}

// drain writes the oldest parts until only keep are running.
func (p *partWriter) drain(keep int) {
	for len(p.running) > keep && p.err == nil {
		result := <-p.running[0]
		if p.running, p.err = p.running[1:], result.err; p.err == nil {
			p.err = p.finish(p.w, result.data)
		}
	}
}

func (p *partWriter) Close() error {
	if len(p.part) > 0 && p.err == nil {
		p.submit()
	}
	if p.drain(0); p.err == nil {
		_, p.err = p.w.Write(p.trailer())
	}
	return p.err
}
