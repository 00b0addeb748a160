//! The key by which clients recognize this agent.

use std::path::Path;
use std::{fs, io};

use anyhow::{Context, ensure};
use russh::keys::PrivateKey;
use russh::keys::ssh_key::LineEnding;
use russh::keys::ssh_key::private::Ed25519Keypair;

use crate::private_files;

/// Loads the host key, or makes an Ed25519 key if there is none yet.
pub fn host_key(path: &Path) -> anyhow::Result<PrivateKey> {
    match fs::read(path) {
        Err(error) if error.kind() == io::ErrorKind::NotFound => {
            create(path).with_context(|| format!("cannot create the host key {}", path.display()))
        }
        // Never replaced unasked: clients would take a new key for an attack.
        text => parse(text).with_context(|| {
            format!(
                "cannot use the host key {}; restore it, or remove it to get a new one",
                path.display()
            )
        }),
    }
}

fn parse(text: io::Result<Vec<u8>>) -> anyhow::Result<PrivateKey> {
    let key = PrivateKey::from_openssh(text?)?;
    ensure!(!key.is_encrypted(), "it has a passphrase");
    Ok(key)
}

fn create(path: &Path) -> anyhow::Result<PrivateKey> {
    let mut seed = [0; 32];
    getrandom::fill(&mut seed)?;
    let key = PrivateKey::from(Ed25519Keypair::from_seed(&seed));
    private_files::replace(path, key.to_openssh(LineEnding::LF)?.as_bytes())?;
    Ok(key)
}
