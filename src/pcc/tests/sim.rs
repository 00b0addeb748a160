//! The driver, the clock and the PCEs of these tests.

use std::collections::BTreeMap;

use super::*;
use crate::pcep::{Association, Block, CloseReason, Open};

/// The two PCEs, as indexes into [`Sim::pces`]. `A` has the lower address.
pub const A: usize = 0;
pub const B: usize = 1;

pub struct Sim {
    pub pcc: Pcc,
    pub now: Instant,
    pub entity: EntityConfig,
    pub pces: [Pce; 2],
    pub events: Vec<Event>,
}

pub struct Pce {
    pub address: IpAddr,
    pub listening: bool,
    pub reading: bool,
    /// Sent, with a Keepalive, on each new connection.
    pub open: Option<Open>,
    pub connection: Option<ConnectionId>,
    pub connected_at: Vec<Instant>,
    /// On the last connection.
    pub received: Vec<Message>,
    pub lsps: BTreeMap<PlspId, Seen>,
    unsent: Vec<u8>,
}

/// A PCRpt.
#[derive(Clone, Debug, PartialEq)]
pub struct Seen(pub Message);

/// Error-Type and Error-value.
pub type Code = (u8, u8);

impl Seen {
    pub fn block(&self) -> Block<'_> {
        Block { objects: &self.0.objects }
    }

    pub fn lsp(&self) -> &pcep::Lsp {
        self.block().lsp().unwrap()
    }

    pub fn id(&self) -> PlspId {
        self.lsp().plsp_id
    }

    pub fn srp_id(&self) -> u32 {
        self.block().srp().map_or(0, |srp| srp.id)
    }

    pub fn color(&self) -> Option<u32> {
        self.lsp().tlvs.color()
    }

    pub fn state(&self) -> OperationalState {
        OperationalState::from_code(self.lsp().operational).unwrap()
    }

    pub fn ero(&self) -> Body {
        Body::Ero(self.block().ero().unwrap().to_vec())
    }

    pub fn has(&self, tlv: Tlv) -> bool {
        self.lsp().tlvs.0.contains(&tlv)
    }

    pub fn association(&self, association_type: u16) -> Option<&Association> {
        self.block().associations().find(|group| group.association_type == association_type)
    }

    pub fn policy_color(&self) -> Option<u32> {
        Some(self.association(6)?.tlvs.policy_id().unwrap().0)
    }
}

impl Pce {
    fn new(address: &str) -> Self {
        Self {
            address: ip(address),
            listening: true,
            reading: true,
            open: Some(pce_open()),
            connection: None,
            connected_at: Vec::new(),
            received: Vec::new(),
            lsps: BTreeMap::new(),
            unsent: Vec::new(),
        }
    }

    pub fn find(&self, name: &str) -> Option<Seen> {
        let named = |seen: &&Seen| seen.lsp().tlvs.symbolic_name() == Some(name.as_bytes());
        self.lsps.values().find(named).cloned()
    }

    pub fn of_kind(&self, kind: pcep::MessageType) -> Vec<Message> {
        self.received.iter().filter(|message| message.kind == kind).cloned().collect()
    }

    pub fn errors(&self) -> Vec<Code> {
        self.received.iter().filter_map(error_code).collect()
    }

    pub fn close_reason(&self) -> Option<u8> {
        match self.received.last()?.bodies().next()? {
            Body::Close(CloseReason(reason), _) => Some(*reason),
            _ => None,
        }
    }

    pub fn pcc_open(&self) -> Open {
        match self.of_kind(Open).pop().unwrap().objects.remove(0).body {
            Body::Open(open) => open,
            other => panic!("{other}"),
        }
    }

    fn take(&mut self, mut bytes: &[u8]) {
        while !bytes.is_empty() {
            let length = Message::frame(bytes).unwrap().expect("a batch holds whole messages");
            let message = Message::decode(&bytes[..length]).unwrap();
            bytes = &bytes[length..];
            if message.kind == PcRpt {
                let seen = Seen(message.clone());
                if seen.lsp().remove {
                    self.lsps.remove(&seen.id());
                } else if seen.id() != 0 {
                    self.lsps.insert(seen.id(), seen);
                }
            }
            self.received.push(message);
        }
    }
}

impl Sim {
    /// No peers yet.
    pub fn new(options: Options) -> Self {
        let entity = EntityConfig { addresses: vec![ip(HEADEND)], ..EntityConfig::default() };
        let pces = [Pce::new("198.51.100.1"), Pce::new("198.51.100.2")];
        let (pcc, now) = (Pcc::new(options), Instant::now());
        let mut sim = Self { pcc, now, entity, pces, events: Vec::new() };
        sim.configure(|_| {});
        sim
    }

    /// In session with PCE `A`, which has every capability.
    pub fn up() -> Self {
        Self::with(pce_open(), |_| {})
    }

    pub fn with(open: Open, change: impl FnOnce(&mut EntityConfig)) -> Self {
        let mut sim = Self::new(Options::default());
        sim.pces[A].open = Some(open);
        sim.entity.peers.push(PeerConfig::new(sim.pces[A].address));
        sim.configure(change);
        sim
    }

    pub fn add_peer(&mut self, pce: usize, delegation_pref: u8) {
        let peer = PeerConfig { delegation_pref, ..PeerConfig::new(self.pces[pce].address) };
        self.configure(|entity| entity.peers.push(peer));
    }

    pub fn configure(&mut self, change: impl FnOnce(&mut EntityConfig)) {
        change(&mut self.entity);
        self.pcc.set_entity(self.entity.clone(), self.now);
        self.run();
    }

    pub fn set_tunnel(&mut self, tunnel: TunnelConfig) {
        self.pcc.set_tunnel(tunnel, self.now);
        self.run();
    }

    pub fn remove_tunnel(&mut self, name: &str) {
        self.pcc.remove_tunnel(name, self.now);
        self.run();
    }

    /// The segment list "list" is made for it, if there is none.
    pub fn set_policy(&mut self, policy: PolicyConfig) {
        if self.pcc.table.lsps.policies.is_empty() {
            self.set_list("list", &[16002, 16009]);
        }
        self.pcc.set_policy(policy, self.now);
        self.run();
    }

    pub fn set_list(&mut self, name: &str, labels: &[u32]) {
        let segments: Vec<_> = labels.iter().copied().map(Segment::Label).collect();
        self.pcc.set_segment_list(name, &segments, self.now);
        self.run();
    }

    pub fn advance(&mut self, seconds: u64) {
        let until = self.now + Duration::from_secs(seconds);
        while let Some(deadline) = self.pcc.poll_timeout(self.now).filter(|at| *at <= until) {
            self.now = self.now.max(deadline);
            self.run();
        }
        self.now = until;
    }

    /// The PCE goes away until [`Self::revive`].
    pub fn crash(&mut self, pce: usize) {
        self.pces[pce].listening = false;
        self.hang_up(pce);
    }

    pub fn hang_up(&mut self, pce: usize) {
        if let Some(id) = self.pces[pce].connection.take() {
            self.pcc.handle_disconnected(id, "hung up", self.now);
        }
        self.run();
    }

    pub fn revive(&mut self, pce: usize) {
        self.pces[pce].listening = true;
        self.pcc.reset_session(Some(self.pces[pce].address), self.now).unwrap();
        self.run();
    }

    /// Returns what came back.
    pub fn send_bytes(&mut self, pce: usize, bytes: &[u8]) -> Vec<Message> {
        let earlier = self.pces[pce].received.len();
        self.pces[pce].unsent.extend(bytes);
        self.run();
        self.pces[pce].received.get(earlier..).unwrap_or_default().to_vec()
    }

    pub fn send(&mut self, pce: usize, message: Message) -> Vec<Message> {
        self.send_bytes(pce, &encoded(&message))
    }

    /// One request from `A`. If it is refused, nothing may have changed.
    pub fn order(&mut self, message: Message) -> Result<Seen, Code> {
        self.order_from(A, message)
    }

    pub fn order_from(&mut self, pce: usize, message: Message) -> Result<Seen, Code> {
        let before = self.fingerprint();
        let mut answers = self.send(pce, message);
        let Some(code) = error_code(&answers[0]) else { return Ok(Seen(answers.remove(0))) };
        assert!(answers.iter().all(|answer| answer.kind != PcRpt));
        assert_eq!(self.fingerprint(), before, "a refused request changed something");
        Err(code)
    }

    /// What `A` last heard of an LSP.
    pub fn seen(&self, name: &str) -> Seen {
        self.pces[A].find(name).unwrap_or_else(|| panic!("{name} was not reported"))
    }

    pub fn lsp(&self, name: &str) -> Arc<Lsp> {
        self.pcc.table.named(name).unwrap_or_else(|| panic!("no LSP {name}")).clone()
    }

    pub fn exists(&self, name: &str) -> bool {
        self.pcc.table.named(name).is_some()
    }

    pub fn policy(&self, color: u32) -> Arc<Policy> {
        self.pcc.table.lsps.policies[&key(color)].clone()
    }

    pub fn peer(&self, pce: usize) -> PeerState {
        self.pcc.snapshot().peer(self.pces[pce].address).unwrap().clone()
    }

    pub fn close_reason(&self) -> String {
        self.peer(A).last_close_reason.as_deref().unwrap_or_default().into()
    }

    /// The state's account of the last report to `A`.
    pub fn told(
        &self,
        name: &str,
    ) -> Result<Result<(u32, ColorEncoding), ColorWithheld>, NotReported> {
        let (snapshot, lsp) = (self.pcc.snapshot(), self.lsp(name));
        let mut reports = snapshot.reports(&lsp);
        reports.next().unwrap().1.map(|report| report.color)
    }

    /// The PCE that has the delegation, by its own account.
    pub fn holder(&self, name: &str) -> Option<usize> {
        let holds = |pce: &usize| {
            let pce = &self.pces[*pce];
            pce.connection.is_some() && pce.find(name).is_some_and(|seen| seen.lsp().delegate)
        };
        let holders: Vec<usize> = [A, B].into_iter().filter(holds).collect();
        assert!(holders.len() <= 1, "{name} has two delegates");
        holders.first().copied()
    }

    /// Does all that can be done without time passing.
    pub fn run(&mut self) {
        for _ in 0..100_000 {
            let due = self.pcc.poll_timeout(self.now).is_some_and(|at| at <= self.now);
            let busy = self.serve(A) | self.serve(B);
            self.pcc.handle_timeout(self.now);
            let connected = self.accept();
            self.events.extend(std::iter::from_fn(|| self.pcc.poll_event()));
            if !(due || busy || connected) {
                return;
            }
        }
        panic!("the PCC never comes to rest");
    }

    fn accept(&mut self) -> bool {
        let Some(Connect { id, .. }) = self.pcc.poll_connect() else { return false };
        let pce = self.pces.iter_mut().find(|pce| pce.address == id.peer).unwrap();
        pce.connected_at.push(self.now);
        if !pce.listening {
            self.pcc.handle_disconnected(id, "refused", self.now);
            return true;
        }
        pce.connection = Some(id);
        (pce.received, pce.lsps, pce.unsent) = Default::default();
        if let Some(open) = pce.open.clone() {
            pce.unsent =
                [encoded(&Message::new(Open, [Body::Open(open)])), encoded(&keepalive())].concat();
        }
        self.pcc.handle_connected(id, ip(OUR_END), self.now);
        true
    }

    fn serve(&mut self, pce: usize) -> bool {
        let pce = &mut self.pces[pce];
        let Some(id) = pce.connection else { return false };
        let consumed = self.pcc.handle_input(id, &pce.unsent, self.now);
        pce.unsent.drain(..consumed);
        let link = self.pcc.link(id);
        let has_output = matches!(link, Link::Open { has_output: true, .. }) && pce.reading;
        if has_output || link == Link::Closed {
            let mut out = Vec::new();
            self.pcc.poll_transmit(id, &mut out, self.now);
            pce.take(&out);
        }
        if link == Link::Closed {
            self.pcc.handle_disconnected(id, "closed", self.now);
            pce.connection = None;
        }
        consumed > 0 || has_output || link == Link::Closed
    }

    fn fingerprint(&self) -> String {
        let lsps = &self.pcc.table.lsps;
        let records = lsps.by_id.values().map(|lsp| Lsp { last_error: None, ..Lsp::clone(lsp) });
        format!("{:?}", (Vec::from_iter(records), &lsps.tunnels, &lsps.policies))
    }
}

pub fn encoded(message: &Message) -> Vec<u8> {
    let mut bytes = Vec::new();
    message.encode(&mut bytes).unwrap();
    bytes
}

pub fn error_code(message: &Message) -> Option<Code> {
    message.bodies().find_map(|body| match body {
        Body::Error(code, _) => Some((code.error_type, code.value)),
        _ => None,
    })
}
