//! One PCC's connection: the Open exchange and the timers of RFC 5440, and nothing about LSPs.

use std::time::Duration;

use anyhow::{Context, Result, bail};
use bytes::{Buf, BytesMut};
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::mpsc;
use tokio::time::{Instant, interval_at, sleep_until, timeout};

use crate::pcep::{Body, CloseReason, Message, MessageType, Open, Tlvs};

/// OpenWait and KeepWait, and how long a PCC may refuse to read.
const PATIENCE: Duration = Duration::from_secs(60);

pub enum Event {
    Sent(Message),
    Received(Message),
    /// With the PCC's Open.
    Up(Open),
    Down(String),
}

pub struct Connection {
    pub id: u64,
    pub stream: TcpStream,
    pub open: Open,
    /// Dropping the sender closes the session. Nothing is read while this holds anything, which
    /// bounds the replies that a PCC can have waiting.
    pub outgoing: mpsc::UnboundedReceiver<Message>,
    pub events: mpsc::Sender<(u64, Event)>,
}

impl Connection {
    pub async fn run(mut self) {
        let reason = match self.serve().await {
            Ok(()) => "we closed it".into(),
            Err(error) => format!("{error:#}"),
        };
        drop(self.stream);
        drop(self.events.send((self.id, Event::Down(reason))).await);
    }

    async fn serve(&mut self) -> Result<()> {
        self.stream.set_nodelay(true)?;
        self.send(Message::new(MessageType::Open, [Body::Open(self.open.clone())])).await?;
        let period = Duration::from_secs(self.open.keepalive.max(1).into());
        let mut keepalive = interval_at(Instant::now() + period, period);
        let (mut buffer, mut theirs, mut is_up) = (BytesMut::new(), None::<Open>, false);
        let mut dead_at = Some(Instant::now() + PATIENCE);
        loop {
            buffer.reserve(64 * 1024);
            tokio::select! {
                biased;
                message = self.outgoing.recv() => match message {
                    Some(message) => self.send(message).await?,
                    None => return self.close(CloseReason::NO_EXPLANATION).await,
                },
                _ = keepalive.tick(), if is_up => self.keep_alive().await?,
                count = self.stream.read_buf(&mut buffer) => if count? == 0 {
                    bail!("the PCC dropped the connection");
                },
                () = sleep_until(dead_at.unwrap_or_else(Instant::now)), if dead_at.is_some() => {
                    self.close(CloseReason::DEAD_TIMER).await?;
                    bail!("the PCC fell silent");
                }
            }
            while let Some(message) = self.next_message(&mut buffer).await? {
                let (kind, first) = (message.kind, message.bodies().next().cloned());
                self.tell(Event::Received(message)).await;
                match (kind, first, &theirs) {
                    (_, Some(Body::Close(reason, _)), _) => bail!("the PCC closed it, {reason}"),
                    (MessageType::Open, Some(Body::Open(open)), None) => {
                        theirs = Some(open);
                        self.keep_alive().await?;
                    }
                    (MessageType::Keepalive, _, Some(open)) if !is_up => {
                        is_up = true;
                        self.tell(Event::Up(open.clone())).await;
                    }
                    (MessageType::PcErr, ..) => {}
                    _ if !is_up => bail!("the PCC sent {kind} before the session was up"),
                    _ => {}
                }
                if let Some(open) = theirs.as_ref().filter(|_| is_up) {
                    let silence = Duration::from_secs(open.dead_timer.into());
                    let applies = open.keepalive > 0 && open.dead_timer > 0;
                    dead_at = applies.then(|| Instant::now() + silence);
                }
            }
        }
    }

    async fn next_message(&mut self, buffer: &mut BytesMut) -> Result<Option<Message>> {
        let decoded = Message::frame(buffer).and_then(|length| {
            length.map(|length| Message::decode(&buffer.copy_to_bytes(length))).transpose()
        });
        if decoded.is_err() {
            self.close(CloseReason::MALFORMED).await?;
        }
        decoded.context("the PCC sent a malformed message")
    }

    async fn keep_alive(&mut self) -> Result<()> {
        self.send(Message::new(MessageType::Keepalive, [])).await
    }

    async fn close(&mut self, reason: CloseReason) -> Result<()> {
        self.send(Message::new(MessageType::Close, [Body::Close(reason, Tlvs::default())])).await
    }

    async fn send(&mut self, message: Message) -> Result<()> {
        let mut bytes = Vec::new();
        message.encode(&mut bytes)?;
        let written = timeout(PATIENCE, self.stream.write_all(&bytes)).await;
        written.ok().context("the PCC stopped reading")??;
        self.tell(Event::Sent(message)).await;
        Ok(())
    }

    async fn tell(&self, event: Event) {
        drop(self.events.send((self.id, event)).await);
    }
}
