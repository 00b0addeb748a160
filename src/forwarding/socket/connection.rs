//! One host's connection: hello, snapshot, then changes out and answers in.

use std::collections::HashMap;
use std::hash::BuildHasher;
use std::io::{self, ErrorKind};
use std::ops::RangeInclusive;
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::UnixStream;
use tokio::time::{Instant, sleep_until, timeout};
use tracing::warn;

use super::protocol::{FromHost, MAX_LINE, ToHost, VERSION};
use crate::forwarding::{BATCH, Change, ControlPlane, Key};

const HELLO_TIMEOUT: Duration = Duration::from_secs(10);

/// A host that takes no byte for this long, while we have some for it, counts as gone.
pub const STALL_TIMEOUT: Duration = Duration::from_secs(60);

/// A host that sends nothing but bad lines must fill neither our memory nor the log.
pub const MAX_BAD_LINES: u32 = 100;

pub struct Connection {
    stream: UnixStream,
    input: BytesMut,
    lines_read: u64,
    bad_lines: u32,
    /// At most one batch of changes, and the errors. More is taken only when it is all written.
    output: Vec<u8>,
    written: usize,
    colors: Option<Vec<RangeInclusive<u32>>>,
    /// A digest of each entry that this host was sent, so that it is told only what is new.
    sent: HashMap<Key, u64>,
    synchronized: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum End {
    #[error("it closed the connection")]
    Closed,
    #[error("it read nothing for {STALL_TIMEOUT:?}")]
    Stalled,
    #[error("no hello within {HELLO_TIMEOUT:?}")]
    Silent,
    #[error("{0}")]
    Protocol(String),
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Connection {
    pub async fn await_hello(stream: UnixStream) -> Option<Self> {
        let mut connection = Self {
            stream,
            input: BytesMut::new(),
            lines_read: 0,
            bad_lines: 0,
            output: Vec::new(),
            written: 0,
            colors: None,
            sent: HashMap::new(),
            synchronized: false,
        };
        match timeout(HELLO_TIMEOUT, connection.read_hello()).await.unwrap_or(Err(End::Silent)) {
            Ok(()) => return Some(connection),
            Err(End::Closed) => {}
            Err(reason) => {
                warn!(%reason, "refused a forwarding host");
                connection.say_farewell(&reason);
            }
        }
        None
    }

    /// Makes this the host: its colors count, and it is due a snapshot.
    pub fn welcome(&mut self, instance: &str, plane: &impl ControlPlane) {
        let agent = concat!("tinct ", env!("CARGO_PKG_VERSION"));
        ToHost::Hello { version: VERSION, agent, instance }.write(&mut self.output);
        plane.set_colors(self.colors.take());
        plane.resync();
    }

    pub async fn serve(&mut self, plane: &impl ControlPlane) -> End {
        let Err(end) = self.exchange(plane).await;
        self.say_farewell(&end);
        end
    }

    /// Has no effect on the wire once `serve` has returned.
    pub fn close(mut self, reason: &str) {
        self.say_farewell(&End::Protocol(reason.into()));
    }

    async fn read_hello(&mut self) -> Result<(), End> {
        loop {
            match self.next_line()?.map(|line| FromHost::parse(&line)) {
                Some(Ok(FromHost::Hello { colors })) => {
                    self.colors = colors;
                    return Ok(());
                }
                Some(Ok(_)) => return Err(End::Protocol("the first line must be a hello".into())),
                Some(Err(error)) => return Err(End::Protocol(format!("bad hello: {error}"))),
                None if self.stream.read_buf(&mut self.input).await? == 0 => {
                    return Err(End::Closed);
                }
                None => {}
            }
        }
    }

    /// Reads and writes at once, since a simple host does not read while its write blocks.
    async fn exchange(
        &mut self,
        plane: &impl ControlPlane,
    ) -> Result<std::convert::Infallible, End> {
        let mut last_progress = Instant::now();
        loop {
            self.handle_lines(plane)?;
            if self.written == self.output.len() {
                self.refill(plane).await;
                last_progress = Instant::now();
            }
            let unwritten = &self.output[self.written..];
            let (mut reader, mut writer) = self.stream.split();
            self.input.reserve(8192);
            tokio::select! {
                read = reader.read_buf(&mut self.input) => {
                    if read? == 0 {
                        return Err(End::Closed);
                    }
                }
                written = writer.write(unwritten), if !unwritten.is_empty() => match written {
                    Ok(count) => {
                        self.written += count;
                        last_progress = Instant::now();
                    }
                    // Its last answers are still to be read, and then the end of the stream.
                    Err(error) if error.kind() == ErrorKind::BrokenPipe => {
                        self.written = self.output.len();
                        socket2::SockRef::from(&self.stream).shutdown(std::net::Shutdown::Read)?;
                    }
                    Err(error) => return Err(error.into()),
                },
                () = sleep_until(last_progress + STALL_TIMEOUT), if !unwritten.is_empty() => {
                    return Err(End::Stalled);
                }
                () = plane.changed(), if unwritten.is_empty() => {}
            }
        }
    }

    fn handle_lines(&mut self, plane: &impl ControlPlane) -> Result<(), End> {
        let mut statuses = Vec::new();
        let result = loop {
            let message = match self.next_line() {
                Ok(Some(line)) => match FromHost::parse(&line) {
                    Ok(FromHost::Status(path, status)) => {
                        statuses.push((path, status));
                        continue;
                    }
                    Ok(FromHost::Hello { .. }) => "a second hello".to_owned(),
                    Err(error) => error,
                },
                other => break other.map(drop),
            };
            warn!(line = self.lines_read, error = message, "bad line from the forwarding host");
            ToHost::Error { line: Some(self.lines_read), message: &message, fatal: false }
                .write(&mut self.output);
            self.bad_lines += 1;
            if self.bad_lines == MAX_BAD_LINES {
                break Err(End::Protocol(format!("{MAX_BAD_LINES} bad lines")));
            }
        };
        statuses.chunks(BATCH).for_each(|batch| plane.report(batch.to_vec()));
        result
    }

    /// The next complete line that is not blank.
    fn next_line(&mut self) -> Result<Option<BytesMut>, End> {
        loop {
            let within_limit = &self.input[..self.input.len().min(MAX_LINE)];
            let Some(end) = memchr::memchr(b'\n', within_limit) else {
                return match within_limit.len() {
                    MAX_LINE => Err(End::Protocol(format!("a line exceeds {MAX_LINE} bytes"))),
                    _ => Ok(None),
                };
            };
            self.lines_read += 1;
            let line = self.input.split_to(end + 1);
            if !line.trim_ascii().is_empty() {
                return Ok(Some(line));
            }
        }
    }

    /// Leaves the output empty only when no change is pending.
    async fn refill(&mut self, plane: &impl ControlPlane) {
        self.output.clear();
        self.written = 0;
        loop {
            let changes = plane.take_changes(BATCH);
            let drained = changes.len() < BATCH;
            changes.iter().for_each(|change| self.queue(change));
            if drained && !std::mem::replace(&mut self.synchronized, true) {
                ToHost::Synchronized.write(&mut self.output);
            }
            if drained || !self.output.is_empty() {
                return;
            }
            tokio::task::yield_now().await;
        }
    }

    fn queue(&mut self, change: &Change) {
        let message = match change {
            Change::Set(entry) => {
                let digest = self.sent.hasher().hash_one(entry);
                match self.sent.insert(entry.key.clone(), digest) {
                    None => ToHost::Install(entry.into()),
                    Some(last) if last == digest => return,
                    Some(_) => ToHost::Replace(entry.into()),
                }
            }
            Change::Remove(key) if self.sent.remove(key).is_some() => {
                ToHost::Remove { key: key.into() }
            }
            Change::Remove(_) => return,
        };
        message.write(&mut self.output);
    }

    /// Tells the host why we hang up, as far as its socket has room.
    fn say_farewell(&mut self, reason: &End) {
        ToHost::Error { line: None, message: &reason.to_string(), fatal: true }
            .write(&mut self.output);
        let socket = socket2::SockRef::from(&self.stream);
        let _ = socket.send_with_flags(&self.output[self.written..], libc::MSG_NOSIGNAL);
        let _ = socket.shutdown(std::net::Shutdown::Both);
    }
}
