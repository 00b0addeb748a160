//! `tinct demo`: an agent and a lab PCE on loopback, in a folder that goes away with them.

mod login;
mod story;

use std::io::{self, IsTerminal, Write};
use std::net::SocketAddr;

use anyhow::{Context, Result};
use tokio::sync::oneshot;

use self::login::Login;
use super::{interrupted, pce};
use crate::agent::{self, Agent};
use crate::lab::{self, Pce};
use crate::ssh::{self, User, Users};
use crate::state_dir::StateDir;

const USER: &str = "demo";
const KEY_FILE: &str = "demo_key";

pub async fn run() -> Result<()> {
    let interrupt = interrupted()?;
    let folder = tempfile::Builder::new().prefix("tinct-demo-").tempdir();
    let folder = folder.context("cannot make a temporary folder (see TMPDIR)")?;
    let state = StateDir::new(folder.path());
    let listen = SocketAddr::from(([127, 0, 0, 1], 0));

    let agent = Agent::start(&state, agent::Options { listen, ..Default::default() }).await?;
    let options = lab::Options { listen, ..Default::default() };
    let mut pce = Pce::bind(options, Box::new(io::sink())).await?;
    let (address, (stop, stopped)) = (agent.address(), oneshot::channel::<()>());
    let agent = tokio::spawn(agent.run(async { drop(stopped.await) }));

    let outcome = tokio::select! {
        outcome = present(&state, address, &mut pce) => outcome,
        () = interrupt => Ok(()),
    };
    pce.shut_down().await;
    drop(stop);
    agent.await?.and(outcome)
}

async fn present(state: &StateDir, address: SocketAddr, pce: &mut Pce) -> Result<()> {
    // A user's key is made and kept as a host's is.
    let key_file = state.path().join(KEY_FILE);
    let key = ssh::host_key(&key_file)?;
    let user = User::new(true, &[key.public_key().clone()], None)?;
    Users::new(state.users()).add(USER, user, false)?;
    let host_key = ssh::host_key(&state.host_key())?.public_key().clone();
    let known_hosts = state.path().join("known_hosts");
    let (host, port) = (address.ip(), address.port());
    std::fs::write(&known_hosts, format!("[{host}]:{port} {}\n", host_key.to_openssh()?))?;

    let mut out = io::stdout();
    writeln!(out, "An agent serves NETCONF over SSH on {address}.")?;
    writeln!(out, "A lab PCE listens on {}.", pce.address()?)?;
    let mut login = Login::open(address, host_key, USER, key).await?;
    story::tell(&mut login.netconf, pce).await?;
    login.netconf.close().await;
    if !out.is_terminal() {
        return Ok(());
    }

    let program = std::env::current_exe()?;
    let [program, dir, key_file, known_hosts] = [&program, state.path(), &key_file, &known_hosts]
        .map(|path| shlex::try_quote(&path.to_string_lossy()).unwrap_or_default().into_owned());
    writeln!(
        out,
        "\nBoth stay up until Ctrl-C. From another terminal:\n\n  \
         export TINCT_STATE_DIR={dir}\n  \
         {program} explain gold\n  \
         {program} color on\n  \
         ssh -p {port} -i {key_file} -o UserKnownHostsFile={known_hosts} {USER}@{host} -s netconf\n\n\
         What you type here goes to the PCE: try `list` and `help`."
    )?;
    pce.out = Box::new(out);
    pce::console(pce).await
}
