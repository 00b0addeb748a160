//! `tinct serve`: the agent as a process, with its log, its signals and its service manager.

use std::io::{self, IsTerminal};

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};
use tracing_subscriber::EnvFilter;

use crate::agent::{self, Agent};
use crate::ssh::Users;
use crate::state_dir::StateDir;

#[derive(Debug, clap::Args)]
pub struct Args {
    /// How much to log: error, warn, info or debug; trace also prints each PCEP message
    #[arg(long, value_name = "LEVEL", env = "TINCT_LOG", default_value = "info")]
    log_level: tracing::level_filters::LevelFilter,
    /// How to write the log, on standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: LogFormat,
    #[command(flatten)]
    agent: agent::Options,
}

#[derive(Clone, Copy, Debug, clap::ValueEnum)]
enum LogFormat {
    Text,
    /// One object a line
    Json,
}

pub fn run(args: Args, state: &StateDir) -> anyhow::Result<()> {
    start_logging(&args);
    let runtime = tokio::runtime::Runtime::new()?;
    runtime.block_on(async {
        let interrupt = super::interrupted()?;
        // With a file size limit, a write is to fail as on a full disk and not to end the process.
        let _oversize = signal(SignalKind::from_raw(libc::SIGXFSZ))?;

        let agent = Agent::start(state, args.agent).await?;
        // Not before: opening a damaged store may panic inside sled, and is answered with advice.
        abort_on_panic();
        if Users::new(state.users()).list().is_ok_and(|users| users.is_empty()) {
            tracing::warn!("nobody can log in yet: see `tinct user add --help`");
        }
        tracing::info!("listening on {}", agent.address());
        drop(sd_notify::notify(&[NotifyState::Ready]));
        let stop = async {
            interrupt.await;
            tracing::info!("stopping");
            drop(sd_notify::notify(&[NotifyState::Stopping]));
        };
        agent.run(stop).await
    })?;
    // A request that is still stuck must not keep the process.
    runtime.shutdown_timeout(std::time::Duration::from_secs(1));
    Ok(())
}

/// Only our own events: at their detailed levels, dependencies print packets and so passwords.
fn start_logging(args: &Args) {
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("tinct={}", args.log_level)))
        .with_writer(io::stderr)
        .log_internal_errors(false);
    match args.log_format {
        LogFormat::Text => log.with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => log.json().flatten_event(true).init(),
    }
}

/// A task that panics may have left shared state half changed. A restart from the store is safe.
fn abort_on_panic() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}
