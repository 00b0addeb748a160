//! The SSH server: logins, and a byte stream for each `netconf` subsystem (RFC 6242).
//!
//! ```text
//! Server::run ── a task for each connection ── a task for each channel
//!  admission       russh, `connection`           your handler ⇄ `Stream` ⇄ `pipe`
//! ```

mod admission;
mod connection;
mod host_key;
mod pipe;
pub mod public_keys;
mod socket;
#[cfg(test)]
mod tests;
mod users;

use std::net::SocketAddr;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use clap::builder::RangedU64ValueParser;
use russh::keys::PrivateKey;
use russh::{MethodKind, MethodSet, Preferred, SshId, cipher, kex};
use tokio::net::TcpListener;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use self::admission::Logins;
pub use self::host_key::host_key;
pub use self::pipe::Stream;
pub use self::users::{User, Users};

/// Without a version: it would only tell a stranger which faults to try.
const SERVER_ID: &str = "SSH-2.0-tinct";
/// A client that misses three keepalives is gone, and its locks must not outlive it.
const KEEPALIVE_INTERVAL: Duration = Duration::from_secs(30);
const KEEPALIVES_MISSED: u32 = 3;
/// How long sessions get to say their last words when the server stops.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(2);

/// Who is on the other end of a stream.
#[derive(Clone, Debug)]
pub struct Login {
    pub user: String,
    pub admin: bool,
    pub remote: SocketAddr,
}

/// What SSH clients may take.
#[derive(Clone, Debug, clap::Args)]
#[group(id = "ssh-limits")]
#[command(next_help_heading = "SSH limits")]
pub struct Limits {
    /// Open connections; each holds a file descriptor and about 100 KiB
    #[arg(long, value_name = "N", default_value_t = Self::default().max_connections)]
    #[arg(value_parser = at_least_one())]
    pub max_connections: usize,

    /// Connections that have not logged in yet; one more displaces the oldest of the busiest
    /// address
    #[arg(long, value_name = "N", default_value_t = Self::default().max_logins)]
    #[arg(value_parser = at_least_one())]
    pub max_logins: usize,

    /// Keys and passwords that one connection may try; a password costs about 30 ms of one core
    #[arg(long, value_name = "N", default_value_t = Self::default().max_auth_attempts)]
    #[arg(value_parser = at_least_one())]
    pub max_auth_attempts: usize,

    /// Time from connecting to being logged in
    #[arg(long, value_name = "SECONDS", default_value_t = Self::default().login_timeout)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    pub login_timeout: u32,

    /// Channels on one connection; each buffers up to 1 MiB in and 256 KiB out
    #[arg(long, value_name = "N", default_value_t = Self::default().max_channels)]
    #[arg(value_parser = at_least_one())]
    pub max_channels: usize,

    /// Requests that one connection may send ahead while not taking its replies; held in memory
    #[arg(long, value_name = "MIB", default_value_t = Self::default().max_pipelined)]
    #[arg(value_parser = RangedU64ValueParser::<usize>::new().range(2..=4095))]
    pub max_pipelined: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            max_connections: 512,
            max_logins: 128,
            max_auth_attempts: 10,
            login_timeout: 30,
            max_channels: 16,
            max_pipelined: 32,
        }
    }
}

fn at_least_one() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=u32::MAX.into())
}

pub struct Server {
    pub listener: TcpListener,
    pub host_key: PrivateKey,
    pub users: Users,
    pub limits: Limits,
}

impl Server {
    /// Serves until `stop` resolves, calling `handler` for each `netconf` subsystem.
    ///
    /// When a handler's future ends, what it wrote is delivered and its channel is closed. When
    /// the client goes away, its stream reads as ended and fails to write. After `stop`, handlers
    /// get two seconds to end before their connections are closed.
    pub async fn run<F>(
        self,
        handler: impl Fn(Login, Stream) -> F + Send + Sync + 'static,
        stop: impl Future<Output = ()>,
    ) where
        F: Future<Output = ()> + Send + 'static,
    {
        let Self { listener, host_key, users, limits } = self;
        let (stopping, _) = watch::channel(false);
        let shared = Arc::new(Shared {
            config: Arc::new(config(host_key, &limits)),
            handler: Box::new(move |login, stream| Box::pin(handler(login, stream))),
            logins: Logins::new(limits.max_logins),
            stopping,
            users,
            limits,
        });
        let mut connections = JoinSet::new();
        let mut stop = pin!(stop);
        loop {
            let accepted = tokio::select! {
                biased;
                () = &mut stop => break,
                Some(_) = connections.join_next() => continue,
                accepted = listener.accept() => accepted,
            };
            match accepted {
                Ok((tcp, remote)) => {
                    let remote = SocketAddr::new(remote.ip().to_canonical(), remote.port());
                    if connections.len() < shared.limits.max_connections || shared.logins.displace()
                    {
                        let ticket = shared.logins.begin(remote.ip());
                        connections.spawn(connection::serve(tcp, remote, ticket, shared.clone()));
                    } else {
                        admission::refuse(tcp, remote, shared.limits.max_connections);
                    }
                }
                Err(error) => {
                    // Most likely out of file descriptors, which takes a while to mend.
                    tracing::warn!(%error, "cannot accept an SSH connection");
                    sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop(listener);
        shared.stopping.send_replace(true);
        let all_closed = async { while connections.join_next().await.is_some() {} };
        let _ = timeout(SHUTDOWN_GRACE + Duration::from_millis(500), all_closed).await;
    }
}

type Session = Pin<Box<dyn Future<Output = ()> + Send>>;

/// What all connections have in common.
struct Shared {
    config: Arc<russh::server::Config>,
    handler: Box<dyn Fn(Login, Stream) -> Session + Send + Sync>,
    users: Users,
    limits: Limits,
    logins: Logins,
    stopping: watch::Sender<bool>,
}

fn methods() -> MethodSet {
    [MethodKind::PublicKey, MethodKind::Password, MethodKind::KeyboardInteractive][..].into()
}

/// russh's choice, and what controllers in Java and routers' own clients often have alone.
fn algorithms() -> Preferred {
    let usual = Preferred::default();
    let nist_curves = [kex::ECDH_SHA2_NISTP256, kex::ECDH_SHA2_NISTP384, kex::ECDH_SHA2_NISTP521];
    // The large finite groups would let a stranger hold up a worker thread for long.
    let costly = [kex::DH_GEX_SHA256, kex::DH_G18_SHA512, kex::DH_G17_SHA512];
    let kex = usual.kex.iter().filter(|name| !costly.contains(name)).chain(&nist_curves);
    let cipher = usual.cipher.iter().chain([&cipher::AES_128_GCM]);
    Preferred { kex: kex.copied().collect(), cipher: cipher.copied().collect(), ..usual }
}

fn config(host_key: PrivateKey, limits: &Limits) -> russh::server::Config {
    russh::server::Config {
        server_id: SshId::Standard(SERVER_ID.into()),
        keys: vec![host_key],
        methods: methods(),
        preferred: algorithms(),
        // russh would also make a client wait after each key it merely asks about. Wrong
        // passwords are slowed down where they are checked.
        auth_rejection_time: Duration::ZERO,
        // For attempts that never reach us, such as bad signatures. russh also counts the `none`
        // request with which clients ask for the methods.
        max_auth_attempts: limits.max_auth_attempts + 2,
        // A subscriber to notifications may be silent for ever.
        inactivity_timeout: None,
        keepalive_interval: Some(KEEPALIVE_INTERVAL),
        keepalive_max: KEEPALIVES_MISSED as usize,
        ..Default::default()
    }
}
