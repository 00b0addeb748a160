//! The command line. Each subcommand has a file of its own.
//!
//! Commands write with `writeln!` and pass errors up: `println!` panics on a closed pipe.

mod color;
mod demo;
mod explain;
mod export;
mod find;
mod load;
mod log;
mod manual;
mod pce;
mod serve;
mod show;
mod state;
mod user;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use clap::Parser;
use tokio::signal::unix::{SignalKind, signal};

use crate::lab;
use crate::state_dir::StateDir;
use crate::terminal::Plain;

/// A network element agent: colored TE tunnels and SR policies over NETCONF, reported by PCEP.
#[derive(Debug, Parser)]
#[command(name = "tinct", version)]
struct Cli {
    /// Where the agent keeps its store, host key and users [default: ~/.local/state/tinct; for
    /// root, /var/lib/tinct if that exists]
    #[arg(long, global = true, env = "TINCT_STATE_DIR", value_name = "DIR")]
    #[arg(hide_env_values = true, help_heading = "Global options")]
    state_dir: Option<PathBuf>,

    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, clap::Subcommand)]
enum Command {
    /// Run the agent
    Serve(Box<serve::Args>),
    /// Manage who may log in over SSH
    #[command(subcommand)]
    User(user::Command),
    /// Show sessions, tunnels, policies or errors
    Show(show::Args),
    /// Say why a tunnel or a policy is up or down, and which color each PCE was told
    Explain(explain::Args),
    /// Turn the color capability on or off
    ///
    /// The sessions that this concerns restart, because capabilities travel only in Open. LSPs
    /// stay up.
    Color(color::Args),
    /// Merge a file into the running configuration
    ///
    /// The operation attributes of NETCONF delete or replace parts. All of the file is committed,
    /// or nothing.
    Edit(load::Args),
    /// Replace all of the running configuration with a file, in one commit
    Import(load::Args),
    /// Print the running configuration, also of a stopped agent
    Export(export::Args),
    /// Validate a file as a whole configuration; needs no agent
    Check(load::Args),
    /// Run a small PCE for the lab, which takes commands from standard input
    ///
    /// It lists what PCCs report, and initiates, recolors and removes LSPs. Type `help` for its
    /// commands. A script ends, with status 1, at the first command that fails. With no input at
    /// all it only prints what happens, until it is stopped.
    Pce(lab::Options),
    /// Show color at work between an agent and a lab PCE on loopback
    ///
    /// Both use free ports and a temporary folder. On a terminal they stay up afterwards.
    Demo,
    /// Print a script that completes tinct's arguments in a shell
    Completions { shell: clap_complete::Shell },
    /// Write the manual pages into a folder
    Man { dir: PathBuf },
}

/// Runs the `tinct` command with this process's arguments.
pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_output(&error) => ExitCode::SUCCESS,
        Err(error) => {
            let message = format!("tinct: {error:#}");
            let _ = message.lines().try_for_each(|line| writeln!(io::stderr(), "{}", Plain(line)));
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> anyhow::Result<()> {
    let state =
        || cli.state_dir.clone().map_or_else(StateDir::locate, |dir| Ok(StateDir::new(dir)));
    hide_panics_of_sled();
    match cli.command {
        Command::Serve(args) => serve::run(*args, &state()?),
        Command::User(command) => user::run(command, &state()?),
        Command::Show(args) => block_on(show::run(args, &state()?)),
        Command::Explain(args) => block_on(explain::run(args, &state()?)),
        Command::Color(args) => block_on(color::run(args, &state()?)),
        Command::Edit(args) => block_on(load::edit(args, &state()?)),
        Command::Import(args) => block_on(load::import(args, &state()?)),
        Command::Export(args) => block_on(export::run(args, &state()?)),
        Command::Check(args) => load::check(args),
        Command::Pce(options) => block_on(pce::run(options)),
        Command::Demo => block_on(demo::run()),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man { dir } => manual::pages(&dir),
    }
}

/// sled may panic on a damaged store. That is caught, and the user is told what to do instead.
fn hide_panics_of_sled() {
    let report = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        if !panic.location().is_some_and(|at| at.file().contains("/sled")) {
            report(panic);
        }
    }));
}

fn block_on(command: impl Future<Output = anyhow::Result<()>>) -> anyhow::Result<()> {
    tokio::runtime::Builder::new_multi_thread()
        .worker_threads(2)
        .enable_all()
        .build()?
        .block_on(command)
}

/// Resolves when the process is asked to end. From now on that no longer ends it at once.
fn interrupted() -> anyhow::Result<impl Future<Output = ()>> {
    let listen = |kind| signal(kind).context("cannot handle signals");
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    Ok(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    })
}

/// Whether the reader of our output has had enough, as in `tinct show tunnels | head`. A broken
/// connection to the agent gives the same error, so the output itself is asked.
fn is_closed_output(error: &anyhow::Error) -> bool {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};
    let mut causes = error.chain().filter_map(|cause| cause.downcast_ref::<io::Error>());
    let stdout = io::stdout();
    let mut output = [PollFd::new(&stdout, PollFlags::empty())];
    causes.any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
        && poll(&mut output, Some(&Timespec::default())) == Ok(1)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    #[test]
    fn the_definition_is_consistent() {
        super::Cli::command().debug_assert();
    }
}
