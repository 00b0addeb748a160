//! Who may log in. The file is read for each login, so a change needs no restart.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io;
use std::path::PathBuf;

use anyhow::{Context, bail, ensure};
use argon2::Argon2;
use argon2::password_hash::phc::PasswordHash;
use argon2::password_hash::{PasswordHasher, PasswordVerifier};
use russh::keys::PublicKey;
use serde::{Deserialize, Serialize};

use crate::private_files;

const FORMAT: u32 = 1;

/// The file of users. All methods block.
#[derive(Clone, Debug)]
pub struct Users {
    path: PathBuf,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct User {
    /// Whether this is a recovery user of RFC 8341, whom access control does not restrict.
    pub admin: bool,
    /// In OpenSSH's one-line form.
    #[serde(default)]
    keys: Vec<String>,
    /// An Argon2id hash in PHC form.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    password: Option<String>,
}

#[derive(Serialize, Deserialize)]
struct Document<T> {
    format: u32,
    #[serde(default)]
    users: T,
}

impl Users {
    pub fn new(path: PathBuf) -> Self {
        Self { path }
    }

    pub fn list(&self) -> anyhow::Result<BTreeMap<String, User>> {
        self.read().with_context(|| format!("cannot read the users in {}", self.path.display()))
    }

    pub fn get(&self, name: &str) -> anyhow::Result<Option<User>> {
        Ok(self.list()?.remove(name))
    }

    /// Adds a user, or with `replace` puts it in the place of the one with that name.
    pub fn add(&self, name: &str, user: User, replace: bool) -> anyhow::Result<()> {
        let is_allowed = |c: char| c.is_alphanumeric() || "._-@+".contains(c);
        ensure!(
            (1..=64).contains(&name.chars().count())
                && name.chars().all(is_allowed)
                && !name.starts_with('-'),
            "{name:?} is no user name: use 1 to 64 letters, digits and . _ - @ +, with no - first"
        );
        self.change(|users| {
            let existed = users.insert(name.to_owned(), user).is_some();
            ensure!(
                replace || !existed,
                "the user {name} exists; pass --replace to set its keys, password and role anew"
            );
            Ok(())
        })
    }

    pub fn remove(&self, name: &str) -> anyhow::Result<()> {
        let unknown = || format!("there is no user {name:?} in {}", self.path.display());
        self.get(name)?.with_context(unknown)?;
        self.change(|users| users.remove(name).map(drop).with_context(unknown))
    }

    /// Takes as long for an unknown user, or one without a password, as for a wrong password.
    pub fn password_is_right(&self, name: &str, password: &[u8]) -> anyhow::Result<bool> {
        let Some(hash) = self.get(name)?.and_then(|user| user.password) else {
            std::hint::black_box(Argon2::default().hash_password(password)?);
            return Ok(false);
        };
        Ok(Argon2::default().verify_password(password, &PasswordHash::new(&hash)?).is_ok())
    }

    fn read(&self) -> anyhow::Result<BTreeMap<String, User>> {
        let bytes = match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => return Ok(BTreeMap::new()),
            bytes => bytes?,
        };
        let document: Document<serde_json::Value> = serde_json::from_slice(&bytes)?;
        if document.format > FORMAT {
            bail!("the file has format {}, from a newer version of tinct", document.format);
        }
        // serde's message could quote a hash.
        serde_json::from_value(document.users).ok().context("an entry is malformed")
    }

    fn change(
        &self,
        edit: impl FnOnce(&mut BTreeMap<String, User>) -> anyhow::Result<()>,
    ) -> anyhow::Result<()> {
        let cannot_write = || format!("cannot write {}", self.path.display());
        // The file itself gets replaced, so the lock is on its folder.
        let folder = File::open(self.path.with_file_name(".")).with_context(cannot_write)?;
        folder.lock().with_context(cannot_write)?;
        let mut users = self.list()?;
        edit(&mut users)?;
        let text = serde_json::to_string_pretty(&Document { format: FORMAT, users })? + "\n";
        private_files::replace(&self.path, text.as_bytes()).with_context(cannot_write)
    }
}

impl User {
    pub fn new(admin: bool, keys: &[PublicKey], password: Option<&str>) -> anyhow::Result<Self> {
        let hash = |password: &str| Argon2::default().hash_password(password.as_bytes());
        Ok(Self {
            admin,
            keys: keys.iter().map(PublicKey::to_openssh).collect::<Result<_, _>>()?,
            password: password.map(hash).transpose()?.map(|hash| hash.to_string()),
        })
    }

    pub fn keys(&self) -> impl Iterator<Item = PublicKey> {
        self.keys.iter().filter_map(|key| PublicKey::from_openssh(key).ok())
    }

    pub fn has_password(&self) -> bool {
        self.password.is_some()
    }
}
