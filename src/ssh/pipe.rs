//! The buffers between a connection's channels and their handlers.
//!
//! russh reopens a channel's window as soon as data arrives, so SSH's flow control never holds a
//! client back, and its own channel streams stop the whole connection when one is not read: a
//! client that sends requests ahead would deadlock with the replies. Here the socket is paused
//! instead, while output goes on. Only when output waits for something that the client must send
//! (a window adjustment, new keys) does input pile up, and that has a limit.

use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use bytes::{Buf, Bytes, BytesMut};
use russh::ChannelWriteHalf;
use russh::server::Msg;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::timeout;

/// Unread input of one channel at which the socket is paused.
const INPUT_BYTES: usize = 1024 * 1024;
/// Output that a handler may write ahead.
const OUTPUT_BYTES: usize = 128 * 1024;
/// Output that takes longer than this is taken to wait for the client.
const STALL: Duration = Duration::from_millis(5);
/// How long the last output of an ended handler may make no progress before it is given up.
const LINGER: Duration = Duration::from_secs(10);

/// A channel's bytes, as its handler sees them. Flushing is not needed.
pub struct Stream(Pipe);

/// Both directions of one channel.
#[derive(Clone, Default)]
pub struct Pipe(Arc<Mutex<State>>);

#[derive(Default)]
struct State {
    input: BytesMut,
    output: BytesMut,
    input_ended: bool,
    output_ended: bool,
    /// Nothing more can be sent.
    closed: bool,
    output_stalled: bool,
    reader: Sleeper,
    writer: Sleeper,
    pump: Sleeper,
    socket: Sleeper,
}

impl Pipe {
    pub fn stream(&self) -> Stream {
        Stream(self.clone())
    }

    pub fn push_input(&self, bytes: &[u8]) {
        let mut state = self.state();
        if !state.input_ended {
            state.input.extend_from_slice(bytes);
            state.reader.wake();
        }
    }

    pub fn unread_input(&self) -> usize {
        self.state().input.len()
    }

    pub fn end_input(&self) {
        let mut state = self.state();
        state.input_ended = true;
        state.reader.wake();
    }

    /// Ends both directions. What has arrived can still be read.
    pub fn close(&self) {
        let state = &mut *self.state();
        (state.input_ended, state.closed) = (true, true);
        for sleeper in [&mut state.reader, &mut state.writer, &mut state.pump, &mut state.socket] {
            sleeper.wake();
        }
    }

    pub fn is_closed(&self) -> bool {
        self.state().closed
    }

    /// Pending while this channel wants the socket paused.
    pub fn poll_wants_input(&self, cx: &Context<'_>) -> Poll<()> {
        let mut state = self.state();
        if state.input.len() < INPUT_BYTES || state.output_stalled || state.closed {
            return Poll::Ready(());
        }
        state.socket.sleep(cx)
    }

    /// Sends the handler's output until its stream is dropped, and then closes the channel.
    pub async fn pump(&self, channel: ChannelWriteHalf<Msg>) {
        let mut delivered = true;
        while delivered && let Some(bytes) = poll_fn(|cx| self.poll_output(cx)).await {
            delivered = self.send(&channel, bytes).await;
        }
        if !self.is_closed() {
            self.close();
            let goodbye = async {
                channel.exit_status(u32::from(!delivered)).await?;
                channel.eof().await?;
                channel.close().await
            };
            // If even that is stuck, the client has stopped reading and TCP will time out.
            let _ = timeout(LINGER, goodbye).await;
        }
    }

    fn poll_output(&self, cx: &Context<'_>) -> Poll<Option<Bytes>> {
        let mut state = self.state();
        if state.closed || (state.output.is_empty() && state.output_ended) {
            Poll::Ready(None)
        } else if state.output.is_empty() {
            state.pump.sleep(cx)
        } else {
            state.writer.wake();
            Poll::Ready(Some(std::mem::take(&mut state.output).freeze()))
        }
    }

    /// Returns whether the bytes went out.
    async fn send(&self, channel: &ChannelWriteHalf<Msg>, bytes: Bytes) -> bool {
        let mut sending = pin!(channel.data_bytes(bytes));
        if let Ok(result) = timeout(STALL, &mut sending).await {
            return result.is_ok();
        }
        self.set_stalled(true);
        let sent = tokio::select! {
            result = sending => result.is_ok(),
            // russh does not wake a sender whose channel is gone.
            () = self.until(|state| state.closed) => false,
            () = async {
                self.until(|state| state.output_ended).await;
                tokio::time::sleep(LINGER).await;
            } => false,
        };
        self.set_stalled(false);
        sent
    }

    fn set_stalled(&self, stalled: bool) {
        let mut state = self.state();
        state.output_stalled = stalled;
        state.socket.wake();
    }

    /// Only for the task that pumps.
    async fn until(&self, condition: impl Fn(&State) -> bool) {
        poll_fn(|cx| {
            let mut state = self.state();
            if condition(&state) { Poll::Ready(()) } else { state.pump.sleep(cx) }
        })
        .await;
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buf: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let mut state = self.0.state();
        if state.input.is_empty() && !state.input_ended {
            return state.reader.sleep(cx);
        }
        let length = state.input.len().min(buf.remaining());
        buf.put_slice(&state.input[..length]);
        state.input.advance(length);
        if state.input.is_empty() {
            // An idle session keeps no buffer.
            state.input = BytesMut::new();
        }
        if state.input.len() < INPUT_BYTES / 2 {
            state.socket.wake();
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let mut state = self.0.state();
        if state.closed || state.output_ended {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        }
        let room = OUTPUT_BYTES - state.output.len();
        if room == 0 {
            return state.writer.sleep(cx);
        }
        let length = bytes.len().min(room);
        state.output.extend_from_slice(&bytes[..length]);
        state.pump.wake();
        Poll::Ready(Ok(length))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        Poll::Ready(Ok(()))
    }

    fn poll_shutdown(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        let mut state = self.0.state();
        state.output_ended = true;
        state.pump.wake();
        Poll::Ready(Ok(()))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        let mut state = self.0.state();
        (state.input, state.input_ended, state.output_ended) = (BytesMut::new(), true, true);
        state.pump.wake();
        state.socket.wake();
    }
}

/// The task, if any, that waits for one kind of change.
#[derive(Default)]
struct Sleeper(Option<Waker>);

impl Sleeper {
    fn sleep<T>(&mut self, cx: &Context<'_>) -> Poll<T> {
        self.0 = Some(cx.waker().clone());
        Poll::Pending
    }

    fn wake(&mut self) {
        if let Some(waker) = self.0.take() {
            waker.wake();
        }
    }
}
