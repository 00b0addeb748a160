//! Reaching the running agent, and reading its data.

use std::io;

use anyhow::{Context, Result, anyhow};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::UnixStream;

use crate::datastore::{Node, Path};
use crate::netconf::Client;
use crate::schema::{Schema, Value};
use crate::state_dir::StateDir;
use crate::xml::{self, Text};

pub const PEERS: &str = "tinct-pcep:pcep/entity/peers/peer";
pub const TUNNELS: &str = "tinct-te:te/tunnels/tunnel";
pub const POLICIES: &str = "tinct-sr-policy:segment-routing/policies/policy";

pub type Local = Client<UnixStream>;

/// Reading data of which any part may be absent.
pub trait Fields {
    /// A leaf's value, or nothing.
    fn show(&self, leaf: &str) -> String;
    /// A `date-and-time`, to the second.
    fn time(&self, leaf: &str) -> String;
    fn flag(&self, leaf: &str) -> bool;
    fn is(&self, leaf: &str, text: &str) -> bool;
    /// A container's content, which is empty if there is none.
    fn inner(&self, container: &str) -> Node;
}

/// Does a job in a session with the running agent.
pub async fn with_agent<T>(
    state: &StateDir,
    job: impl AsyncFnOnce(&mut Local) -> Result<T>,
) -> Result<T> {
    let mut client = connect(state).await?.ok_or_else(|| {
        anyhow!(
            "no agent is running in {}; start one with `tinct serve`, or see --state-dir",
            state.path().display()
        )
    })?;
    let outcome = job(&mut client).await;
    client.close().await;
    outcome
}

/// `None` if no agent is running.
pub async fn connect(state: &StateDir) -> Result<Option<Local>> {
    use io::ErrorKind::{ConnectionRefused, NotFound};
    let stream = match state.connect_socket() {
        Err(error) if matches!(error.kind(), NotFound | ConnectionRefused) => return Ok(None),
        stream => stream.with_context(|| {
            let socket = state.socket();
            format!(
                "cannot connect to {}, which is for the agent's user and root",
                socket.display()
            )
        })?,
    };
    stream.set_nonblocking(true)?;
    Client::start(UnixStream::from_std(stream)?).await.map(Some)
}

/// The entries of a list that a filter selects. `filter` is what goes inside the list's element.
pub async fn entries<S>(client: &mut Client<S>, list: &str, filter: &str) -> Result<Vec<Node>>
where
    S: AsyncRead + AsyncWrite + Unpin,
{
    Ok(client.get(&within(list, filter)).await?.list_at(&path(list)).iter().collect())
}

pub fn path(text: &str) -> Path {
    Path::find(&Schema::builtin().data, text).expect("a path in the embedded modules")
}

/// `content` inside the elements of a path.
pub fn within(ancestors: &str, content: &str) -> String {
    path(ancestors).0.iter().rev().fold(content.into(), |content, step| {
        let (name, namespace) = (step.schema.name, step.schema.module.namespace);
        format!(r#"<{name} xmlns="{namespace}">{content}</{name}>"#)
    })
}

/// A content match node. It cannot ask for white space at the ends of a value (RFC 6241 section
/// 6.2.5), and is left out then, so the caller has to look at what comes back.
pub fn matching(leaf: &str, value: Option<impl ToString>) -> String {
    match value.map(|value| value.to_string()) {
        Some(text) if !text.is_empty() && xml::trim(&text) == text => {
            format!("<{leaf}>{}</{leaf}>", Text(&text))
        }
        _ => String::new(),
    }
}

impl Fields for Node {
    fn show(&self, leaf: &str) -> String {
        self.leaf(leaf).map(Value::to_string).unwrap_or_default()
    }

    fn time(&self, leaf: &str) -> String {
        let time = self.text(leaf).and_then(|text| text.parse::<jiff::Timestamp>().ok());
        time.map(|time| format!("{time:.0}")).unwrap_or_default()
    }

    fn flag(&self, leaf: &str) -> bool {
        self.leaf(leaf) == Some(&Value::Bool(true))
    }

    fn is(&self, leaf: &str, text: &str) -> bool {
        self.text(leaf) == Some(text)
    }

    fn inner(&self, container: &str) -> Node {
        self.container(container).unwrap_or_default()
    }
}
