//! Moves bytes between one socket and the PCC.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::Notify;
use tokio::time::timeout;

use super::{Speaker, tcp, tls};
use crate::pcc::config::{Auth, PeerConfig};
use crate::pcc::{Connect, ConnectionId, Link};
use crate::pcep::Message;

const READ_SIZE: usize = 64 << 10;

/// How long the PCE gets to take our last messages, and then to close its side.
const FAREWELL_TIMEOUT: Duration = Duration::from_secs(2);
const LINGER: Duration = Duration::from_millis(250);

/// The error is a sentence for last-close-reason.
type Outcome<T> = Result<T, String>;

pub(super) async fn run(speaker: Speaker, connect: Connect, wake: Arc<Notify>) -> ConnectionId {
    let Connect { id, peer } = connect;
    let mut connection =
        Connection { speaker, id, wake, input: BytesMut::new(), output: Vec::new(), written: 0 };
    let reason = connection.serve(&peer).await.err().unwrap_or_default();
    connection.speaker.with(|pcc, now| pcc.handle_disconnected(id, &reason, now));
    id
}

struct Connection {
    speaker: Speaker,
    id: ConnectionId,
    wake: Arc<Notify>,
    input: BytesMut,
    output: Vec<u8>,
    /// How much of `output` the socket has taken.
    written: usize,
}

impl Connection {
    /// Succeeds if it is the PCC that ends the connection.
    async fn serve(&mut self, peer: &PeerConfig) -> Outcome<()> {
        let open = async {
            let client = match &peer.auth {
                Auth::Tls(config) => Some(tls::Client::load(config.clone(), peer.address).await?),
                Auth::None | Auth::Md5(_) => None,
            };
            Ok::<_, String>((client, tcp::connect(peer).await?))
        };
        let Some(opened) = self.unless_closed(open).await else { return Ok(()) };
        let (client, (mut stream, local)) = opened?;
        self.speaker.with(|pcc, now| pcc.handle_connected(self.id, local.ip(), now));

        let link = self.exchange(&mut stream).await?;
        let (Link::Handshake, Some(client)) = (link, client) else {
            self.say_farewell(&mut stream).await;
            return Ok(());
        };
        // The TLS client speaks first, so these could only be injected clear text.
        if !self.input.is_empty() {
            return Err("the PCE sent more in the clear after StartTLS".into());
        }
        let Some(stream) = self.unless_closed(client.handshake(stream)).await else {
            return Ok(());
        };
        let mut stream = stream.map_err(|error| describe(&error))?;
        self.speaker.with(|pcc, now| pcc.handle_tls_established(self.id, now));
        self.exchange(&mut stream).await?;
        self.say_farewell(&mut stream).await;
        Ok(())
    }

    async fn unless_closed<T>(&self, work: impl Future<Output = T>) -> Option<T> {
        let closed = async {
            while self.speaker.with(|pcc, _| pcc.link(self.id)) != Link::Closed {
                self.wake.notified().await;
            }
        };
        tokio::select! {
            result = work => Some(result),
            () = closed => None,
        }
    }

    /// Reads and writes until the PCC wants something else done.
    async fn exchange(&mut self, stream: impl AsyncRead + AsyncWrite) -> Outcome<Link> {
        let (mut reader, mut writer) = tokio::io::split(stream);
        let mut flushed = true;
        loop {
            let (wants_input, has_output) = match self.step() {
                Link::Open { wants_input, has_output } => (wants_input, has_output),
                Link::Handshake if !self.output.is_empty() => (false, false),
                link => return Ok(link),
            };
            let unhandled = wants_input && Message::frame(&self.input) != Ok(None);
            let busy = unhandled || (has_output && self.output.is_empty());
            if unhandled || has_output {
                tokio::task::yield_now().await;
            }
            if self.input.capacity() - self.input.len() < READ_SIZE / 2 {
                self.input.reserve(READ_SIZE);
            }
            let unsent = &self.output[self.written..];
            // TLS holds back what the socket does not take at once, until it is flushed.
            let write = async {
                match unsent {
                    [] => writer.flush().await.map(|()| None),
                    bytes => writer.write(bytes).await.map(Some),
                }
            };
            tokio::select! {
                written = write, if !unsent.is_empty() || !flushed => match written {
                    Ok(None) => flushed = true,
                    Ok(Some(count @ 1..)) => (self.written, flushed) = (self.written + count, false),
                    Ok(Some(0)) => return Err(describe(&io::ErrorKind::WriteZero.into())),
                    Err(error) => return Err(self.last_words(&mut reader, error).await),
                },
                read = reader.read_buf(&mut self.input), if wants_input && !unhandled => match read {
                    Ok(0) => return Err(describe(&io::ErrorKind::UnexpectedEof.into())),
                    Ok(_) => {}
                    Err(error) => return Err(describe(&error)),
                },
                () = self.wake.notified() => {}
                () = std::future::ready(()), if busy => {}
            }
        }
    }

    /// Gives the PCC some of the input, and takes more output if the last has gone.
    fn step(&mut self) -> Link {
        if self.written == self.output.len() {
            self.output.clear();
            self.written = 0;
        }
        self.speaker.with(|pcc, now| {
            self.input.advance(pcc.handle_input(self.id, &self.input, now));
            if self.output.is_empty() {
                pcc.poll_transmit(self.id, &mut self.output, now);
            }
            pcc.link(self.id)
        })
    }

    /// A write has failed. A PCErr, a Close or a TLS alert that says why may still be unread.
    async fn last_words(&mut self, mut reader: impl AsyncRead + Unpin, error: io::Error) -> String {
        let read = async {
            loop {
                while Message::frame(&self.input) != Ok(None) {
                    if !matches!(self.step(), Link::Open { wants_input: true, .. }) {
                        return None;
                    }
                }
                self.input.reserve(READ_SIZE);
                match reader.read_buf(&mut self.input).await {
                    Ok(1..) => {}
                    ended => return ended.err(),
                }
            }
        };
        describe(&timeout(LINGER, read).await.ok().flatten().unwrap_or(error))
    }

    async fn say_farewell(&mut self, stream: &mut (impl AsyncRead + AsyncWrite + Unpin)) {
        self.speaker.with(|pcc, now| pcc.poll_transmit(self.id, &mut self.output, now));
        let send = async {
            stream.write_all(&self.output[self.written..]).await?;
            stream.shutdown().await
        };
        if let Ok(Ok(())) = timeout(FAREWELL_TIMEOUT, send).await {
            // Closing with input unread resets the connection, which can cost the PCE our Close.
            // How the wait ends makes no difference.
            let _ = timeout(LINGER, tokio::io::copy(stream, &mut tokio::io::sink())).await;
        }
    }
}

fn describe(error: &io::Error) -> String {
    tls::describe(error).unwrap_or_else(|| match error.kind() {
        io::ErrorKind::UnexpectedEof => "the PCE closed the connection".into(),
        _ => format!("the connection failed: {error}"),
    })
}
