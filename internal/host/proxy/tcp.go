package proxy

import (
	"context"
	"errors"
	"io"
	"net"
	"time"
)

// retryPause keeps a listener that fails, as for want of descriptors, from spinning.
const retryPause = 100 * time.Millisecond

func (s *server) serveTCP(listener net.Listener) {
	slots := make(chan struct{}, s.maxSessions)
	for {
		client, err := listener.Accept()
		if errors.Is(err, net.ErrClosed) {
			return
		}
		if err != nil {
			s.complain(err)
			time.Sleep(retryPause)
			continue
		}
		select {
		case slots <- struct{}{}:
			s.running.Go(func() {
				s.serveClient(client)
				<-slots
			})
		default:
			s.complainFull()
			_ = client.Close()
		}
	}
}

func (s *server) serveClient(client net.Conn) {
	ctx, hangUp := context.WithCancel(s.ctx)
	defer hangUp()
	closeAfter(ctx, client)
	var (
		far net.Conn
		err error
	)
	if to := s.listener.Load().To; to != "" {
		far, err = s.dial(ctx, "tcp", to)
	} else {
		far, err = s.connectSOCKS(ctx, client)
	}
	if err != nil {
		return
	}
	closeAfter(ctx, far)
	sent := make(chan struct{})
	go func() {
		defer close(sent)
		pour(far, client, hangUp)
	}()
	pour(client, far, hangUp)
	<-sent
}

func closeAfter(ctx context.Context, c io.Closer) {
	context.AfterFunc(ctx, func() { _ = c.Close() })
}

// pour copies one direction. A clean end is passed on as a half-close, since the answer may still be to come.
func pour(to, from net.Conn, hangUp func()) {
	_, err := io.Copy(to, from)
	if half, ok := to.(interface{ CloseWrite() error }); err != nil || !ok || half.CloseWrite() != nil {
		hangUp()
	}
}
