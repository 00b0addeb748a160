//! `tinct serve`: the agent as a process, with its signals and its service manager.

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::log;
use crate::agent::{self, Agent};
use crate::ssh::Users;
use crate::state_dir::StateDir;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    log: log::Options,
    #[command(flatten)]
    agent: agent::Options,
}

pub fn run(args: Args, state: &StateDir) -> anyhow::Result<()> {
    log::start(&args.log);
    save_address_space();
    let runtime = tokio::runtime::Runtime::new()?;
    runtime.block_on(async {
        let interrupt = super::interrupted()?;
        // With a file size limit, a write is to fail as on a full disk and not to end the process.
        let _oversize = signal(SignalKind::from_raw(libc::SIGXFSZ))?;

        let agent = Agent::start(state, args.agent).await?;
        // Not before: opening a damaged store may panic inside sled, and is answered with advice.
        abort_on_panic();
        // The PCC goes on in any case, and the file is read again at each login.
        match Users::new(state.users()).list() {
            Ok(users) if users.is_empty() => {
                tracing::warn!("nobody can log in yet: see `tinct user add --help`")
            }
            Ok(_) => {}
            Err(error) => tracing::error!("nobody can log in: {error:#}"),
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

/// glibc reserves 64 MiB of address space for each thread that allocates. Under a limit on address
/// space, that would leave none for data long before memory is short.
fn save_address_space() {
    #[cfg(target_env = "gnu")]
    if rustix::process::getrlimit(rustix::process::Resource::As).current.is_some() {
        // SAFETY: mallopt has no preconditions, and no other thread runs yet.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1) };
    }
}

/// A task that panics may have left shared state half changed. A restart from the store is safe.
fn abort_on_panic() {
    // This gives up the hook that hides sled's panics, and takes the default one.
    drop(std::panic::take_hook());
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        report(panic);
        std::process::abort();
    }));
}
