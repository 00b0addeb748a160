//! One session's task: it reads frames, has them handled, and writes what comes back.

use std::convert::Infallible;
use std::fmt;
use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::sync::mpsc;
use tokio::task::spawn_blocking;
use tokio::time::{Instant, sleep_until, timeout};

use super::allowance::Share;
use super::framing::{Decoder, Frame, Framing};
use super::notifications::{Queued, Subscription};
use super::operations::Context;
use super::output::Output;
use super::sessions::{Login, Session, Termination};
use super::{Server, events, hello, rpc};

const MAX_HELLO: usize = 1 << 20;
/// What each session may hold of a request, whatever the others do.
const OWN_INPUT: usize = 256 * 1024;
const READ_SIZE: usize = 64 * 1024;
/// Pieces of output in flight, which bounds what a slow reader costs.
const PIECES: usize = 4;
const NOTIFICATIONS_AT_ONCE: usize = 512;

/// A time limit, with the flag that sets it.
#[derive(Clone, Copy)]
struct Patience(u32, &'static str);

struct Connection<S> {
    server: Arc<Server>,
    session: Arc<Session>,
    stream: S,
    buffer: Box<[u8]>,
    unread: Range<usize>,
    last_input: Instant,
    decoder: Decoder,
    framing: Framing,
    /// For the request that is being received or handled.
    input: Share,
    /// That request was given up for lack of room.
    crowded: bool,
}

impl Server {
    /// Runs a session on a stream until it ends.
    pub async fn serve<S>(self: Arc<Self>, login: Login, stream: S)
    where
        S: AsyncRead + AsyncWrite + Unpin,
    {
        let Some(session) = self.sessions.admit(&login, self.limits.max_sessions) else {
            let limit = self.limits.max_sessions;
            return tracing::warn!(
                user = login.user.as_str(),
                "session refused at the limit --max-sessions of {limit}"
            );
        };
        self.statistics.in_sessions.increment();
        let mut connection = Connection {
            server: self.clone(),
            session: session.clone(),
            stream,
            buffer: vec![0; READ_SIZE].into(),
            unread: 0..0,
            last_input: Instant::now(),
            decoder: Decoder::new(None, MAX_HELLO),
            framing: Framing::EndOfMessage,
            input: self.pending_input.share(),
            crowded: false,
        };
        let Err(reason) = connection.run().await;
        connection.input.resize(0);
        let reason = session.terminate(reason);
        match reason {
            Termination::Closed | Termination::Killed { .. } | Termination::Shutdown => {}
            Termination::BadHello(_) => self.statistics.in_bad_hellos.increment(),
            _ => self.statistics.dropped_sessions.increment(),
        }
        let release = move || {
            self.datastores.end_session(&session.actor);
            events::session_end(&self.notifier, &session.actor, reason);
            self.sessions.remove(&session);
        };
        drop(spawn_blocking(release).await);
    }
}

impl<S: AsyncRead + AsyncWrite + Unpin> Connection<S> {
    async fn run(&mut self) -> Result<Infallible, Termination> {
        let limits = self.server.limits;
        let patience = Patience(limits.hello_timeout, "--hello-timeout");
        self.write(&hello::write(&self.server.capabilities, self.session.actor.session), patience)
            .await?;
        self.framing = match patience.wait(self.read()).await?? {
            Frame::Message(hello) => {
                hello::read(&hello, &limits.xml).map_err(Termination::BadHello)?
            }
            Frame::TooBig(_) => return Err(Termination::BadHello("the hello is too big".into())),
        };
        self.decoder = Decoder::new(Some(self.framing), limits.max_message_size);
        self.input.resize(0);
        events::session_start(&self.server.notifier, &self.session.actor);

        let mut subscription: Option<Subscription> = None;
        loop {
            tokio::select! {
                frame = self.read() => {
                    let (frame, subscribed) = (frame?, subscription.is_some());
                    let patience = Patience(limits.reply_timeout, "--reply-timeout");
                    let crowded = std::mem::take(&mut self.crowded);
                    let handle = move |context: Context<'_>, out: &mut Output<'_>| {
                        rpc::handle(Context { subscribed, ..context }, frame, crowded, out)
                    };
                    // Taken up only now, so that no notification overtakes the reply.
                    subscription = self.produce(patience, handle).await?.or(subscription);
                    self.input.resize(0);
                }
                Some(batch) = next_batch(subscription.as_mut()) => {
                    let filter = subscription.as_ref().map(|subscription| subscription.filter.clone());
                    let patience = Patience(limits.notification_timeout, "--notification-timeout");
                    let send = move |context: Context<'_>, out: &mut Output<'_>| {
                        batch.iter().try_for_each(|(one, _)| one.send(&context, filter.as_deref(), out))
                    };
                    self.produce(patience, send).await?;
                }
            }
        }
    }

    /// The next frame. Nothing is lost if this is cancelled.
    async fn read(&mut self) -> Result<Frame, Termination> {
        loop {
            if let Some(reason) = self.session.termination() {
                return Err(reason);
            }
            let mut input = &self.buffer[self.unread.clone()];
            let frame = self.decoder.decode(&mut input).or(Err(Termination::BadFraming))?;
            self.unread.start = self.unread.end - input.len();
            if let Some(frame) = frame {
                return Ok(frame);
            } else if !self.input.resize(self.decoder.held().saturating_sub(OWN_INPUT)) {
                self.crowded = true;
                self.decoder.give_up();
                continue;
            }
            // A client that stalls must not keep the room from the others.
            let seconds = self.server.limits.reply_timeout;
            let stall = self.last_input + Duration::from_secs(seconds.into());
            tokio::select! {
                count = self.stream.read(&mut self.buffer) => match count {
                    Ok(count @ 1..) => (self.unread, self.last_input) = (0..count, Instant::now()),
                    _ => return Err(Termination::Dropped),
                },
                () = sleep_until(stall), if !self.input.is_empty() => {
                    return Err(Termination::Timeout("--reply-timeout"));
                }
                reason = self.session.terminated(|_| true) => return Err(reason),
            }
        }
    }

    /// Runs a job on a blocking thread, and sends what it writes.
    async fn produce<T: Send + 'static>(
        &mut self,
        patience: Patience,
        job: impl FnOnce(Context<'_>, &mut Output<'_>) -> Result<T, fmt::Error> + Send + 'static,
    ) -> Result<T, Termination> {
        let (server, session, framing) = (self.server.clone(), self.session.clone(), self.framing);
        let (sender, mut pieces) = mpsc::channel(PIECES);
        let task = spawn_blocking(move || {
            let mut send = |piece| sender.blocking_send(piece).or(Err(fmt::Error));
            let mut out = Output::new(framing, &mut send);
            job(Context::new(&server, &session), &mut out).map(|result| (result, out.finish()))
        });
        let mut written = Ok(());
        while written.is_ok()
            && let Some(piece) = pieces.recv().await
        {
            written = self.write(&piece, patience).await;
        }
        // Even after a failure: the session's locks must not be released under a running job.
        drop(pieces);
        let outcome = task.await;
        written?;
        let (result, last) = outcome.ok().and_then(Result::ok).ok_or(Termination::Dropped)?;
        self.write(&last, patience).await.map(|()| result)
    }

    async fn write(&mut self, bytes: &[u8], patience: Patience) -> Result<(), Termination> {
        let write = async {
            self.stream.write_all(bytes).await?;
            self.stream.flush().await
        };
        let is_abrupt =
            |reason: &_| matches!(reason, Termination::Killed { .. } | Termination::Overrun);
        tokio::select! {
            written = patience.wait(write) => written?.or(Err(Termination::Dropped)),
            reason = self.session.terminated(is_abrupt) => Err(reason),
        }
    }
}

impl Patience {
    async fn wait<T>(self, future: impl Future<Output = T>) -> Result<T, Termination> {
        timeout(Duration::from_secs(self.0.into()), future)
            .await
            .or(Err(Termination::Timeout(self.1)))
    }
}

async fn next_batch(subscription: Option<&mut Subscription>) -> Option<Vec<Queued>> {
    let mut batch = Vec::new();
    (subscription?.queue.recv_many(&mut batch, NOTIFICATIONS_AT_ONCE).await > 0).then_some(batch)
}
