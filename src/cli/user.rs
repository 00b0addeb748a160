//! `tinct user`: who may log in over SSH.

use std::fs::File;
use std::io::{self, BufRead, IsTerminal, Read, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use russh::keys::{HashAlg, PublicKey};
use rustix::termios::{self, LocalModes, OptionalActions};

use crate::ssh::{User, Users, public_keys};
use crate::state_dir::StateDir;

/// Far above any key file or password; keeps a wrong file from being read whole.
const MAX_INPUT_BYTES: u64 = 1 << 20;

#[derive(Debug, clap::Subcommand)]
pub enum Command {
    /// Add a user who logs in with a key, a password, or either
    Add {
        name: String,
        /// A file of public keys, such as ~/.ssh/id_ed25519.pub; may be repeated
        #[arg(long, value_name = "FILE")]
        key: Vec<PathBuf>,
        /// Read a password from the first line of standard input
        #[arg(long)]
        password_stdin: bool,
        /// Exempt the user from access control; others can only read until NACM rules say more
        #[arg(long)]
        admin: bool,
        /// If the user exists, set its keys, password and role anew
        #[arg(long)]
        replace: bool,
    },
    /// List the users and how they log in
    List,
    /// Remove a user; sessions that are open go on
    Remove { name: String },
}

pub fn run(command: Command, state: &StateDir) -> Result<()> {
    let users = Users::new(state.users());
    let mut out = io::stdout().lock();
    match command {
        Command::Add { name, key, password_stdin, admin, replace } => {
            if key.is_empty() && !password_stdin {
                bail!("a user needs a way to log in: pass --key FILE, --password-stdin, or both");
            }
            let keys = key.iter().map(|path| read_keys(path)).collect::<Result<Vec<_>>>()?.concat();
            let password = password_stdin.then(read_password).transpose()?;
            let user = User::new(admin, &keys, password.as_deref())?;
            state.create()?;
            users.add(&name, user, replace)?;
            let rights = if admin { "an admin" } else { "who can read until NACM rules say more" };
            writeln!(out, "Added {name}, {rights}.")?;
        }
        Command::List => list(&users, &mut out)?,
        Command::Remove { name } => {
            users.remove(&name)?;
            writeln!(out, "Removed {name}.")?;
        }
    }
    Ok(())
}

fn list(users: &Users, out: &mut impl Write) -> Result<()> {
    let users = users.list()?;
    if users.is_empty() {
        return Ok(writeln!(out, "There are no users. Add one with `tinct user add`.")?);
    }
    let width = users.keys().map(|name| name.chars().count()).fold("NAME".len(), usize::max);
    writeln!(out, "{:width$}  ROLE   LOGIN", "NAME")?;
    for (name, user) in &users {
        let role = if user.admin { "admin" } else { "user" };
        let password = user.has_password().then(|| "password".to_owned());
        let keys = user
            .keys()
            .map(|key| format!("{} {}", key.algorithm(), key.fingerprint(HashAlg::Sha256)));
        let logins: Vec<_> = password.into_iter().chain(keys).collect();
        let name = name.escape_debug().to_string();
        writeln!(out, "{name:width$}  {role:5}  {}", logins.join(", "))?;
    }
    Ok(())
}

fn read_keys(path: &Path) -> Result<Vec<PublicKey>> {
    let read = || {
        let mut bytes = Vec::new();
        File::open(path)?.take(MAX_INPUT_BYTES).read_to_end(&mut bytes)?;
        public_keys::parse(&bytes)
    };
    read().with_context(|| format!("cannot take keys from {}", path.display()))
}

fn read_password() -> Result<String> {
    let stdin = io::stdin();
    let mut line = String::new();
    let mut read = || stdin.lock().take(MAX_INPUT_BYTES).read_line(&mut line);
    let result = if stdin.is_terminal() {
        let usual = termios::tcgetattr(&stdin)?;
        let mut silent = usual.clone();
        silent.local_modes = (usual.local_modes - LocalModes::ECHO) | LocalModes::ECHONL;
        termios::tcsetattr(&stdin, OptionalActions::Flush, &silent)?;
        let result = write!(io::stderr(), "Password: ").and_then(|()| read());
        termios::tcsetattr(&stdin, OptionalActions::Now, &usual)?;
        result
    } else {
        read()
    };
    result.context("cannot read the password")?;
    let password = line.trim_start_matches('\u{feff}').trim_end_matches(['\r', '\n']);
    ensure!(!password.is_empty(), "the password on standard input is empty");
    Ok(password.to_owned())
}
