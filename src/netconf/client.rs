//! A client of our own server, over any byte stream: what the commands and the demo use.

use std::fmt::{self, Display};

use anyhow::{Context, Result, anyhow, bail};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, AsyncWriteExt, BufReader};

use super::framing::{Decoder, Frame, Framing};
use crate::datastore::{Node, Path, read_data, read_path};
use crate::schema::Schema;
use crate::xml::{self, Document, Element, NETCONF};

const WITH_DEFAULTS: &str = "urn:ietf:params:xml:ns:yang:ietf-netconf-with-defaults";

pub struct Client<S> {
    stream: BufReader<S>,
    decoder: Decoder,
    last_id: u32,
}

/// The `rpc-error`s of a reply.
#[derive(Debug, thiserror::Error)]
pub struct Refusal(pub Vec<RpcError>);

#[derive(Debug)]
pub struct RpcError {
    pub path: Option<Path>,
    pub message: String,
}

impl<S: AsyncRead + AsyncWrite + Unpin> Client<S> {
    /// Exchanges the hellos.
    pub async fn start(stream: S) -> Result<Self> {
        let stream = BufReader::with_capacity(256 * 1024, stream);
        let mut client = Self { stream, decoder: Decoder::new(None, usize::MAX), last_id: 0 };
        let base = "<capability>urn:ietf:params:netconf:base:1.1</capability>";
        let hello =
            format!(r#"<hello xmlns="{NETCONF}"><capabilities>{base}</capabilities></hello>"#);
        client.send(Framing::EndOfMessage, &[&hello]).await?;
        client.receive().await?;
        client.decoder = Decoder::new(Some(Framing::Chunked), usize::MAX);
        Ok(client)
    }

    /// The configuration and state that a subtree filter selects, with the defaults in use.
    pub async fn get(&mut self, filter: &str) -> Result<Node> {
        let defaults =
            format!(r#"<with-defaults xmlns="{WITH_DEFAULTS}">report-all</with-defaults>"#);
        self.call(&["<get><filter>", filter, "</filter>", &defaults, "</get>"]).await
    }

    pub async fn running(&mut self) -> Result<Node> {
        self.call(&["<get-config><source><running/></source></get-config>"]).await
    }

    /// Merges a `<config>` element into running.
    pub async fn merge(&mut self, config: &str) -> Result<()> {
        self.edit("merge", config).await
    }

    /// Edits running only where a `<config>` element has an operation. The rest has to exist.
    pub async fn amend(&mut self, config: &str) -> Result<()> {
        self.edit("none", config).await
    }

    /// Makes `content` all of running.
    pub async fn replace(&mut self, content: &str) -> Result<()> {
        let start = "<copy-config><target><running/></target><source><config>";
        self.call(&[start, content, "</config></source></copy-config>"]).await.map(drop)
    }

    /// Ends the session. What it did stands, so a failure is of no interest.
    pub async fn close(mut self) {
        drop(self.call(&["<close-session/>"]).await);
    }

    async fn edit(&mut self, default: &str, config: &str) -> Result<()> {
        let start = "<edit-config><target><running/></target><default-operation>";
        let operation = [start, default, "</default-operation>", config, "</edit-config>"];
        self.call(&operation).await.map(drop)
    }

    /// The data of the reply to an operation, which comes in parts so that none is copied twice.
    async fn call(&mut self, operation: &[&str]) -> Result<Node> {
        self.last_id += 1;
        let start = format!(r#"<rpc xmlns="{NETCONF}" message-id="{}">"#, self.last_id);
        self.send(Framing::Chunked, &[&[start.as_str()], operation, &["</rpc>"]].concat()).await?;

        let unreadable = "cannot read the agent's reply";
        let reply = String::from_utf8(self.receive().await?).context(unreadable)?;
        let document = Document::parse(&reply, &xml::Limits::ANY_SIZE).context(unreadable)?;
        let errors = document.root().children().filter(|child| child.name() == "rpc-error");
        let errors: Vec<_> = errors.map(RpcError::read).collect();
        match document.root().child("data") {
            _ if !errors.is_empty() => Err(Refusal(errors).into()),
            Some(data) => read_data(Schema::builtin(), data)
                .map_err(|why| anyhow!("{unreadable}; is it another version of tinct? {why}")),
            None => Ok(Node::default()),
        }
    }

    async fn send(&mut self, framing: Framing, parts: &[&str]) -> Result<()> {
        let mut message = Vec::new();
        parts.iter().for_each(|part| framing.write(part.as_bytes(), &mut message));
        framing.end(&mut message);
        self.stream.write_all(&message).await.context("cannot write to the agent")?;
        self.stream.flush().await.context("cannot write to the agent")
    }

    async fn receive(&mut self) -> Result<Vec<u8>> {
        loop {
            let mut input = self.stream.fill_buf().await.context("cannot read from the agent")?;
            let length = input.len();
            if length == 0 {
                bail!("the agent ended the session without a reply; its log says why");
            }
            let frame = self.decoder.decode(&mut input)?;
            let used = length - input.len();
            self.stream.consume(used);
            if let Some(Frame::Message(message)) = frame {
                return Ok(message);
            }
        }
    }
}

impl RpcError {
    fn read(error: Element<'_>) -> Self {
        let text = |name| error.child(name).map(Element::text);
        Self {
            path: text("error-path").and_then(|path| read_path(Schema::builtin(), path)),
            message: text("error-message").or(text("error-tag")).unwrap_or_default().into(),
        }
    }
}

impl Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("the agent refused:")?;
        self.0.iter().try_for_each(|error| write!(f, " {}", error.message))
    }
}
