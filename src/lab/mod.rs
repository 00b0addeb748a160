//! The lab PCE: it keeps what PCCs report, and sends what it is told to.
//!
//! Each connection is a task that keeps its session alive. All else belongs to [`Pce`], which
//! takes in their events only while it is asked to serve or to wait, so a script sees one order.

mod command;
mod connection;
mod execute;
mod report;
mod request;
mod session;

use std::collections::{BTreeMap, BTreeSet};
use std::io::Write;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use anyhow::{Context, Result};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::mpsc;

pub use self::command::{Answer, Command, Switch};
use self::connection::{Connection, Event};
use self::report::Report;
use self::session::{Capabilities, Session};
use crate::pcep::{Block, Body, Message, MessageType, Subobject};
use crate::terminal::{Plain, count};

const MAX_CONNECTIONS: usize = 256;
const QUEUE: usize = 1024;

#[derive(Clone, Debug, clap::Args)]
#[group(id = "lab")]
pub struct Options {
    /// Where to accept PCEP; port 0 takes a free one
    #[arg(long, value_name = "ADDR:PORT", default_value_t = Self::default().listen)]
    pub listen: SocketAddr,
    /// Whether to set the C-bit
    #[arg(long, default_value = "on")]
    pub color: Switch,
    /// Whether to offer the SR Policy Association
    #[arg(long, default_value = "on")]
    pub association: Switch,
    /// How long a command waits for a session, an answer or a condition
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = command::seconds)]
    pub timeout: Duration,
    /// Also print every message, decoded
    #[arg(long)]
    pub trace: bool,
    /// Print only the reports that answer a command
    #[arg(long)]
    pub quiet: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            listen: ([127, 0, 0, 1], 4189).into(),
            color: Switch::On,
            association: Switch::On,
            timeout: Duration::from_secs(10),
            trace: false,
            quiet: false,
        }
    }
}

type Channel<T> = (mpsc::Sender<T>, mpsc::Receiver<T>);

pub struct Pce {
    /// Where it says what happens.
    pub out: Box<dyn Write>,
    options: Options,
    listener: TcpListener,
    events: Channel<(u64, Event)>,
    /// By a number that rises with each connection.
    sessions: BTreeMap<u64, Session>,
    /// The connections that have a task, which outlives a session that we close.
    connections: BTreeMap<u64, IpAddr>,
    last_connection: u64,
    chosen: Option<IpAddr>,
    /// The answer to path requests, by path setup type.
    paths: BTreeMap<u8, Vec<Subobject>>,
    last_used: u64,
    last_srp_id: u32,
    /// The SRP-IDs of the current command that have no answer yet.
    unanswered: BTreeSet<u32>,
    answer: Option<Answer>,
}

impl Pce {
    pub async fn bind(options: Options, out: Box<dyn Write>) -> Result<Self> {
        let listener = TcpListener::bind(options.listen).await;
        let listener = listener
            .with_context(|| format!("cannot listen on {} (see --listen)", options.listen))?;
        Ok(Self {
            out,
            options,
            listener,
            events: mpsc::channel(QUEUE),
            sessions: BTreeMap::new(),
            connections: BTreeMap::new(),
            last_connection: 0,
            chosen: None,
            paths: BTreeMap::new(),
            last_used: 0,
            last_srp_id: 0,
            unanswered: BTreeSet::new(),
            answer: None,
        })
    }

    pub fn address(&self) -> Result<SocketAddr> {
        Ok(self.listener.local_addr()?)
    }

    /// What became of the last request.
    pub fn answer(&self) -> Option<Answer> {
        self.answer
    }

    /// The last report of an LSP, on the session that the last command used.
    pub fn report(&self, name: &str) -> Option<&Report> {
        self.sessions.get(&self.last_used)?.named(name).pop()
    }

    /// Handles one event. Nothing is lost if this is cancelled.
    pub async fn step(&mut self) -> Result<()> {
        tokio::select! {
            biased;
            Some((id, event)) = self.events.1.recv() => self.handle(id, event),
            accepted = self.listener.accept() => {
                // A PCC that has given up already is its own problem.
                drop(accepted.and_then(|(stream, pcc)| self.admit(stream, pcc.ip())));
                Ok(())
            }
        }
    }

    /// Sends each PCC a Close.
    pub async fn shut_down(&mut self) {
        self.sessions.clear();
        let closed = async {
            while !self.connections.is_empty()
                && let Some((id, event)) = self.events.1.recv().await
            {
                drop(self.handle(id, event));
            }
        };
        drop(tokio::time::timeout(Duration::from_secs(1), closed).await);
    }

    fn admit(&mut self, stream: TcpStream, pcc: IpAddr) -> std::io::Result<()> {
        if self.connections.len() == MAX_CONNECTIONS {
            return Ok(());
        }
        self.last_connection += 1;
        let (id, (sender, outgoing)) = (self.last_connection, mpsc::unbounded_channel());
        let session = Session {
            pcc: pcc.to_canonical(),
            local: stream.local_addr()?.ip().to_canonical(),
            ours: Capabilities {
                color: self.options.color == Switch::On,
                association: self.options.association == Switch::On,
            },
            theirs: None,
            synchronized: false,
            lsps: BTreeMap::new(),
            plsp_ids: BTreeMap::new(),
            outgoing: sender,
        };
        let (open, events) = (session.ours.to_open(id as u8), self.events.0.clone());
        tokio::spawn(Connection { id, stream, open, outgoing, events }.run());
        self.connections.insert(id, session.pcc);
        self.sessions.insert(id, session);
        Ok(())
    }

    fn handle(&mut self, id: u64, event: Event) -> Result<()> {
        match event {
            Event::Sent(message) => self.trace(id, "sent", &message),
            Event::Received(message) => {
                self.trace(id, "received", &message)?;
                self.receive(id, &message)
            }
            Event::Up(open) => {
                let Some(session) = self.sessions.get_mut(&id) else { return Ok(()) };
                session.theirs = Some(Capabilities::read(&open));
                let word = |negotiated| if negotiated { "negotiated" } else { "not negotiated" };
                let Capabilities { color, association } = session.negotiated();
                let (color, association) = (word(color), word(association));
                self.say(id, format!("session up; color {color}, association {association}"))
            }
            Event::Down(reason) => {
                let said = self.say(id, format!("session down: {reason}"));
                self.sessions.remove(&id);
                self.connections.remove(&id);
                said
            }
        }
    }

    fn receive(&mut self, id: u64, message: &Message) -> Result<()> {
        match message.kind {
            MessageType::PcRpt => message.blocks().try_for_each(|block| self.learn(id, block)),
            MessageType::PcErr => self.hear_error(id, message),
            MessageType::PcReq => message.blocks().try_for_each(|block| self.reply(id, block)),
            _ => Ok(()),
        }
    }

    fn reply(&mut self, id: u64, request: Block<'_>) -> Result<()> {
        let (Some(session), Some(rp)) = (self.sessions.get(&id), request.rp()) else {
            return Ok(());
        };
        let path = self.paths.get(&rp.tlvs.setup_type());
        drop(session.outgoing.send(request::reply(rp, path)));
        let to = request.endpoints().map(|ends| format!(" to {}", ends.destination));
        let answer = if path.is_some() { "one" } else { "NO-PATH; see `help reply`" };
        let news = format!("asks for a path{}, and gets {answer}", to.unwrap_or_default());
        if self.options.quiet { Ok(()) } else { self.say(id, news) }
    }

    fn learn(&mut self, id: u64, block: Block<'_>) -> Result<()> {
        let (Some(session), Some(lsp)) = (self.sessions.get_mut(&id), block.lsp()) else {
            return Ok(());
        };
        if lsp.plsp_id == 0 {
            session.synchronized = true;
            let lsps = count(session.lsps.len(), "LSP", "LSPs");
            return self.say(id, format!("synchronized, {lsps}"));
        }
        let earlier = session.forget(lsp.plsp_id);
        let Some(report) = Report::read(block, earlier.as_ref()) else { return Ok(()) };
        let news = match lsp.remove {
            true => format!("{} is removed", Plain(&report.name)),
            false => report.to_string(),
        };
        if !lsp.remove {
            session.remember(report);
        }
        let answers = block.srp().is_some_and(|srp| self.settle(id, srp.id, Ok(())));
        if answers || !self.options.quiet { self.say(id, news) } else { Ok(()) }
    }

    fn hear_error(&mut self, id: u64, message: &Message) -> Result<()> {
        for body in message.bodies() {
            let Body::Error(code, _) = body else { continue };
            self.say(id, format!("PCErr {code}, {}", code.meaning()))?;
            for srp in message.blocks().filter_map(Block::srp) {
                self.settle(id, srp.id, Err(*code));
            }
        }
        Ok(())
    }

    /// Returns whether the current command was waiting for this. Its first error is its answer.
    fn settle(&mut self, id: u64, srp_id: u32, answer: Answer) -> bool {
        let awaited = id == self.last_used && self.unanswered.remove(&srp_id);
        if awaited {
            self.answer = Some(self.answer.unwrap_or(Ok(())).and(answer));
        }
        awaited
    }

    fn trace(&mut self, id: u64, verb: &str, message: &Message) -> Result<()> {
        if self.options.trace { self.say(id, format!("{verb} {message}")) } else { Ok(()) }
    }

    fn say(&mut self, id: u64, news: impl AsRef<str>) -> Result<()> {
        let Some(pcc) = self.connections.get(&id) else { return Ok(()) };
        Ok(writeln!(self.out, "{pcc}: {}", Plain(news.as_ref()))?)
    }
}
