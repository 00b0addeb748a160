//! The running agent: wires the tasks together, and takes them down together.
//!
//! ```text
//! ssh ───────┐                    ┌─▶ store
//!            ├─▶ netconf ─▶ datastore
//! local ─────┘      ▲             └─▶ model ◀─▶ speaker (pcc) ◀─▶ PCEs
//!                   └── notifications ──┘          └─▶ forwarding
//! ```

mod forwarding;
mod local;
mod metrics;
pub mod speaker;

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use clap::builder::RangedU64ValueParser;
use tokio::net::{TcpListener, UnixListener};
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::forwarding::DataPlane;
use self::speaker::Speaker;
use crate::datastore::{Checker, Journal};
use crate::forwarding::Backend;
use crate::model::{self, Forwarding, Model};
use crate::netconf::{self, Notifier};
use crate::pcc::{self, Pcc};
use crate::schema::Schema;
use crate::state_dir::StateDir;
use crate::{ssh, store};

/// How long a request in progress may delay a stop.
const SHUTDOWN_GRACE: Duration = Duration::from_secs(10);

#[derive(Clone, Debug, clap::Args)]
#[group(id = "agent")]
pub struct Options {
    /// Where to accept NETCONF over SSH; port 0 takes a free one
    #[arg(long, value_name = "ADDR:PORT", default_value_t = Self::default().listen)]
    pub listen: SocketAddr,
    /// Where to serve /metrics, for Prometheus, and /health; plain HTTP, open to all who reach it
    #[arg(long, value_name = "ADDR:PORT")]
    pub metrics: Option<SocketAddr>,
    /// The data plane: none (control plane only), linux, or socket:PATH for a host program
    #[arg(long, value_name = "BACKEND", default_value = "none")]
    pub forwarding: Backend,
    /// A folder with ietf-te, ietf-sr-policy, ietf-pcep or ietf-pcep-stats and their imports, to
    /// serve as read-only views
    #[arg(long, value_name = "DIR")]
    pub yang_dir: Option<PathBuf>,
    /// Most answers waiting for one PCE to read them; at half of it, its requests wait
    #[arg(long, value_name = "BYTES", default_value_t = Self::default().max_pcep_output)]
    #[arg(help_heading = "PCEP limits", value_parser = RangedU64ValueParser::<usize>::new().range(1 << 18..))]
    pub max_pcep_output: usize,
    #[command(flatten, next_help_heading = "NETCONF limits")]
    pub netconf: netconf::Limits,
    #[command(flatten)]
    pub ssh: ssh::Limits,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 8830).into(),
            metrics: None,
            forwarding: Backend::None,
            yang_dir: None,
            max_pcep_output: pcc::config::Options::default().max_queued_output,
            netconf: netconf::Limits::default(),
            ssh: ssh::Limits::default(),
        }
    }
}

/// An agent that has loaded its configuration and bound its sockets.
pub struct Agent {
    netconf: Arc<netconf::Server>,
    speaker: Speaker,
    data_plane: DataPlane,
    ssh: ssh::Server,
    local: UnixListener,
    metrics: Option<TcpListener>,
    address: SocketAddr,
    state: StateDir,
}

impl Agent {
    /// Blocks while it reads the store, so it is best called before other tasks are spawned.
    pub async fn start(state: &StateDir, options: Options) -> anyhow::Result<Self> {
        let schema = match &options.yang_dir {
            Some(dir) => model::standard::load(dir)?,
            None => Schema::builtin(),
        };
        state.create()?;
        check_store(state)?;
        let journal = Journal::open(schema, &state.store())?;
        let host_key = ssh::host_key(&state.host_key())?;

        let notifier = Notifier::default();
        let pcc = Pcc::new(pcc::config::Options {
            data_plane: options.forwarding != Backend::None,
            max_queued_output: options.max_pcep_output,
        });
        let events = notifier.clone();
        let speaker = Speaker::new(pcc, move |event| model::notify(&events, event));
        let data_plane = DataPlane::open(&options.forwarding)?;
        let forwarding =
            Forwarding::new(schema, &options.forwarding, data_plane.steering(), journal.stored());
        let model = Arc::new(Model::new(schema, speaker.clone(), forwarding));
        let checker = Checker::new(schema, model::CONSTRAINTS);
        let netconf = netconf::Server::new(checker, journal, model, notifier, options.netconf);

        let local = state.bind_socket().and_then(UnixListener::from_std);
        let local =
            local.with_context(|| format!("cannot listen on {}", state.socket().display()))?;
        let listener = TcpListener::bind(options.listen).await;
        let listener = listener
            .with_context(|| format!("cannot listen on {} (see --listen)", options.listen))?;
        let address = listener.local_addr()?;
        let metrics = metrics::bind(options.metrics).await?;
        let ssh = ssh::Server {
            listener,
            host_key,
            users: ssh::Users::new(state.users()),
            limits: options.ssh,
        };
        Ok(Self {
            netconf,
            speaker,
            data_plane,
            ssh,
            local,
            metrics,
            address,
            state: state.clone(),
        })
    }

    /// Where NETCONF over SSH is served.
    pub fn address(&self) -> SocketAddr {
        self.address
    }

    /// Serves until `stop` resolves, and then closes every session properly. Fails if a task that
    /// should run for ever ends: the agent never runs half alive.
    pub async fn run(self, stop: impl Future<Output = ()>) -> anyhow::Result<()> {
        let Self { netconf, speaker, data_plane, ssh, local, metrics, state, .. } = self;
        let (stop_ssh, ssh_stopped) = oneshot::channel::<()>();
        let mut ssh =
            tokio::spawn(ssh.run(over_ssh(netconf.clone()), async { drop(ssh_stopped.await) }));
        let mut pcep = tokio::spawn(speaker.clone().run());
        let mut tasks = JoinSet::new();
        tasks.spawn(named("the local socket", local::serve(local, netconf.clone())));
        let metrics = metrics::serve(metrics, speaker.clone(), netconf.commit_durations());
        tasks.spawn(named("the metrics server", metrics));
        tasks.spawn(named("the commit timer", netconf.clone().run_timer()));
        tasks.spawn(named("the data plane", data_plane.run(speaker.clone())));

        let outcome = tokio::select! {
            () = stop => Ok(()),
            Some(ended) = tasks.join_next() => Err(anyhow::anyhow!("{} has stopped", ended?)),
            _ = &mut ssh => anyhow::bail!("the SSH server has stopped"),
            _ = &mut pcep => anyhow::bail!("the PCEP speaker has stopped"),
        };
        speaker.shutdown();
        if timeout(SHUTDOWN_GRACE, netconf.shut_down()).await.is_err() {
            tracing::warn!("a NETCONF client did not take its reply in time");
        }
        drop(stop_ssh);
        drop(tokio::join!(ssh, pcep));
        tasks.shutdown().await;
        drop(std::fs::remove_file(state.socket()));
        outcome
    }
}

/// The host key shows that an agent has run here, so a store should be there as well.
fn check_store(state: &StateDir) -> Result<(), store::Error> {
    let dir = state.store();
    if state.host_key().exists() {
        if store::is_blank(&dir).is_ok_and(|is_blank| is_blank) {
            return Err(store::Error::Damaged { dir, reason: "the folder is empty".into() });
        } else if !dir.exists() {
            tracing::warn!(
                "there is no store in {}, so the configuration starts empty",
                dir.display()
            );
        }
    }
    Ok(())
}

fn over_ssh(
    server: Arc<netconf::Server>,
) -> impl Fn(ssh::Login, ssh::Stream) -> std::pin::Pin<Box<dyn Future<Output = ()> + Send>> {
    move |ssh::Login { user, admin, remote }, stream| {
        let login = netconf::Login { user, recovery: admin, host: Some(remote.ip()) };
        Box::pin(server.clone().serve(login, stream))
    }
}

async fn named(name: &'static str, task: impl Future<Output = ()>) -> &'static str {
    task.await;
    name
}
