//! The agent's log, on standard error.
//!
//! Lines are written at once, so they are there when the reply is. But a PCE or a client can cause
//! any number of them, and a reader that has stopped must not stop the Keepalives.

use std::io::{self, IsTerminal, Write};
use std::os::fd::AsFd;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use tracing_subscriber::EnvFilter;

/// How long a line may wait for the reader, and for how long after a loss none does.
const PATIENCE: Timespec = Timespec { tv_sec: 0, tv_nsec: 50_000_000 };
const IMPATIENT_FOR: Duration = Duration::from_secs(5);

#[derive(Debug, clap::Args)]
#[group(id = "log")]
pub struct Options {
    /// How much to log: error, warn, info or debug; trace also prints each PCEP message
    #[arg(long, value_name = "LEVEL", env = "TINCT_LOG", default_value = "info")]
    log_level: tracing::level_filters::LevelFilter,
    /// How to write the log, on standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: Format,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum Format {
    Text,
    /// One object a line
    Json,
}

/// Takes one line with each write, and drops it if the reader has no room.
struct Lossy {
    format: Format,
    dropped: u64,
    last_loss: Option<Instant>,
}

/// Only our own events: at their detailed levels, dependencies print packets and so passwords.
pub fn start(options: &Options) {
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("tinct={}", options.log_level)))
        .with_writer(Mutex::new(Lossy { format: options.log_format, dropped: 0, last_loss: None }))
        .log_internal_errors(false);
    match options.log_format {
        Format::Text => log.with_ansi(io::stderr().is_terminal()).init(),
        Format::Json => log.json().flatten_event(true).init(),
    }
}

impl Lossy {
    fn send(&self, line: &[u8]) -> bool {
        let is_impatient = self.last_loss.is_some_and(|at| at.elapsed() < IMPATIENT_FOR);
        let (stderr, wait) =
            (io::stderr(), if is_impatient { Timespec::default() } else { PATIENCE });
        // A pipe that is ready has room for this much.
        line.chunks(libc::PIPE_BUF).all(|part| {
            let mut ready = [PollFd::from_borrowed_fd(stderr.as_fd(), PollFlags::OUT)];
            poll(&mut ready, Some(&wait)) != Ok(0) && stderr.lock().write_all(part).is_ok()
        })
    }

    fn confession(&self) -> String {
        let message = format!("{} lines were dropped: the log was not being read", self.dropped);
        // The last line may have been cut short.
        match self.format {
            Format::Text => format!("\nWARN {message}\n"),
            Format::Json => {
                format!("\n{}\n", serde_json::json!({"level": "WARN", "message": message}))
            }
        }
    }
}

impl Write for Lossy {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if self.dropped > 0 && self.send(self.confession().as_bytes()) {
            self.dropped = 0;
        }
        if self.dropped > 0 || !self.send(line) {
            (self.dropped, self.last_loss) = (self.dropped + 1, Some(Instant::now()));
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
