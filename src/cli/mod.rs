//! The command line. Each subcommand has a file of its own.
//!
//! Commands write with `writeln!` and pass errors up: `println!` panics on a closed pipe.

mod manual;
mod serve;
mod user;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use crate::state_dir::StateDir;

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
            let _ = writeln!(io::stderr(), "tinct: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(cli: Cli) -> anyhow::Result<()> {
    let state =
        || cli.state_dir.clone().map_or_else(StateDir::locate, |dir| Ok(StateDir::new(dir)));
    match cli.command {
        Command::Serve(args) => serve::run(*args, &state()?),
        Command::User(command) => user::run(command, &state()?),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man { dir } => manual::pages(&dir),
    }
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
