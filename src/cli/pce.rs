//! `tinct pce`: the lab PCE, with its commands from standard input.

use std::io::{self, BufRead, IsTerminal, Write};

use anyhow::{Result, anyhow};
use tokio::sync::mpsc;

use super::interrupted;
use crate::lab::{Command, Options, Pce};
use crate::terminal::Plain;

pub async fn run(options: Options) -> Result<()> {
    let stop = interrupted()?;
    let mut pce = Pce::bind(options, Box::new(io::stdout())).await?;
    writeln!(io::stdout(), "listening on {}", pce.address()?)?;
    if io::stdin().is_terminal() && !is_in_background() {
        writeln!(io::stdout(), "Type `help` for the commands.")?;
    }
    let outcome = tokio::select! {
        outcome = console(&mut pce) => outcome,
        () = stop => Ok(()),
    };
    pce.shut_down().await;
    outcome
}

/// Serves, and carries out each line of standard input. A script ends at its first failure.
pub async fn console(pce: &mut Pce) -> Result<()> {
    if is_in_background() {
        return watch(pce).await;
    }
    let (is_typed, mut lines, mut number) = (io::stdin().is_terminal(), read_lines(), 0);
    loop {
        let line = tokio::select! {
            stepped = pce.step() => {
                stepped?;
                continue;
            }
            line = lines.recv() => line,
        };
        let Some(line) = line else { break };
        number += 1;
        let outcome = match Command::parse_line(&String::from_utf8_lossy(&line?)) {
            Ok(None) => Ok(()),
            Ok(Some(Command::Quit)) => return Ok(()),
            Ok(Some(command)) => pce.execute(command).await,
            Err(help) if !help.use_stderr() => Ok(write!(io::stdout(), "{help}")?),
            Err(usage) => {
                Err(anyhow!("{}", usage.to_string().trim_start_matches("error: ").trim()))
            }
        };
        match outcome {
            Err(error) if is_typed => {
                let message = format!("{error:#}");
                message.lines().try_for_each(|line| writeln!(io::stderr(), "{}", Plain(line)))?;
            }
            outcome => outcome.map_err(|error| error.context(format!("line {number}")))?,
        }
    }
    if number > 0 || is_typed { Ok(()) } else { watch(pce).await }
}

/// With no input at all, it is there to print what happens.
async fn watch(pce: &mut Pce) -> Result<()> {
    loop {
        pce.step().await?;
    }
}

/// After `tinct pce &`, a read of the terminal would suspend the process.
fn is_in_background() -> bool {
    rustix::termios::tcgetpgrp(io::stdin()).is_ok_and(|group| group != rustix::process::getpgrp())
}

/// On a thread of its own, because a read of standard input cannot be cancelled.
fn read_lines() -> mpsc::Receiver<io::Result<Vec<u8>>> {
    let (sender, lines) = mpsc::channel(1);
    std::thread::spawn(move || {
        io::stdin().lock().split(b'\n').try_for_each(|mut line| {
            drop(line.as_mut().map(|line| line.pop_if(|last| *last == b'\r')));
            sender.blocking_send(line)
        })
    });
    lines
}
