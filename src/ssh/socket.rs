//! A connection's TCP socket, which is not read while a channel has enough input.

use std::collections::HashMap;
use std::io;
use std::pin::Pin;
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::task::{Context, Poll, ready};

use russh::ChannelId;
use tokio::io::{AsyncRead, AsyncWrite, BufReader, ReadBuf};
use tokio::net::TcpStream;

use super::pipe::Pipe;
use super::{KEEPALIVE_INTERVAL, KEEPALIVES_MISSED};

/// The open channels of one connection.
#[derive(Clone, Default)]
pub struct Pipes(Arc<Mutex<HashMap<ChannelId, Pipe>>>);

impl Pipes {
    pub fn open(&self) -> MutexGuard<'_, HashMap<ChannelId, Pipe>> {
        let mut pipes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        pipes.retain(|_, pipe| !pipe.is_closed());
        pipes
    }
}

pub struct Socket {
    /// russh reads each packet's length and body apart.
    tcp: BufReader<TcpStream>,
    pipes: Pipes,
    /// Set from the first bytes, since russh tells who the client is only after the login.
    pub is_paramiko: Arc<OnceLock<bool>>,
}

impl Socket {
    pub fn new(tcp: TcpStream, pipes: Pipes) -> io::Result<Self> {
        tcp.set_nodelay(true)?;
        // russh sends no keepalive while a write is stuck, so the kernel has to end that case.
        let patience = KEEPALIVE_INTERVAL * (KEEPALIVES_MISSED + 1);
        socket2::SockRef::from(&tcp).set_tcp_user_timeout(Some(patience))?;
        Ok(Self { tcp: BufReader::new(tcp), pipes, is_paramiko: Arc::default() })
    }
}

/// However the connection ends, its handlers learn of it at once.
impl Drop for Socket {
    fn drop(&mut self) {
        self.pipes.open().values().for_each(Pipe::close);
    }
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        for pipe in self.pipes.open().values() {
            ready!(pipe.poll_wants_input(cx));
        }
        ready!(Pin::new(&mut self.tcp).poll_read(cx, buf))?;
        self.is_paramiko.get_or_init(|| buf.filled().starts_with(b"SSH-2.0-paramiko"));
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.tcp).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.tcp).poll_flush(cx)
    }

    /// russh has said goodbye, and would wait for ever for the client to close. Ending our reads
    /// too lets it finish.
    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.pipes.open().values().for_each(Pipe::close);
        Poll::Ready(socket2::SockRef::from(self.tcp.get_ref()).shutdown(std::net::Shutdown::Both))
    }
}
