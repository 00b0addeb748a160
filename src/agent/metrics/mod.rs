//! Prometheus metrics and a health check.
//!
//! A scrape reads counters that are kept anyway, so it costs the same for any number of LSPs. No
//! label holds a name that a user or a PCE chose.

mod http;

use std::net::SocketAddr;
use std::sync::Arc;

use anyhow::Context;
use prometheus_client::encoding::{EncodeMetric, text};
use prometheus_client::metrics::TypedMetric;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::Histogram;
use prometheus_client::metrics::info::Info;
use prometheus_client::registry::{Metric, Registry};
use tokio::net::TcpListener;

use self::http::Page;
use super::speaker::Speaker;
use crate::pcc::{Direction, PeerState, SessionState};
use crate::schema::Value;

const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

const SESSION_STATES: [SessionState; 6] = {
    use SessionState::*;
    [Idle, Connecting, TlsWait, OpenWait, KeepWait, Up]
};

type Labels = Vec<(&'static str, String)>;

pub async fn bind(address: Option<SocketAddr>) -> anyhow::Result<Option<TcpListener>> {
    let Some(address) = address else { return Ok(None) };
    let listener = TcpListener::bind(address).await;
    let listener =
        listener.with_context(|| format!("cannot listen on {address} (see --metrics)"))?;
    tracing::info!("metrics are at http://{}/metrics", listener.local_addr()?);
    Ok(Some(listener))
}

/// Never returns. Without a listener it has nothing to do.
pub async fn serve(listener: Option<TcpListener>, speaker: Speaker, commits: Histogram) {
    let Some(listener) = listener else { return std::future::pending().await };
    let site = move |path: &str| match path {
        "/metrics" => Some(Page { content_type: OPEN_METRICS, body: scrape(&speaker, &commits) }),
        // The agent exits if a task ends, so what is left to ask is whether the PCC is stuck.
        "/health" | "/healthz" => {
            Some(speaker.with(|_, _| Page { content_type: http::TEXT, body: "ok\n".into() }))
        }
        _ => None,
    };
    http::serve(listener, Arc::new(site)).await;
}

fn scrape(speaker: &Speaker, commits: &Histogram) -> String {
    let (peers, counts) = speaker.with(|pcc, _| (pcc.snapshot().peers, pcc.lsp_counts()));
    let mut registry = Registry::with_prefix("tinct");
    let version = Info::new(vec![("version", env!("CARGO_PKG_VERSION"))]);
    registry.register("build", "The version of the agent", version);
    registry.register(
        "commit_duration_seconds",
        "Time to apply, validate, write and fsync a change to running, and hand it to the PCC",
        commits.clone(),
    );
    let lsps = family::<Gauge>(&mut registry, "lsps", "LSPs by operational state");
    for (state, count) in counts {
        lsps.get_or_create(&vec![label("state", state)]).set(count as i64);
    }
    let pcep = registry.sub_registry_with_prefix("pcep");
    sessions(pcep, &peers);
    counters(pcep, &peers);

    let mut page = String::new();
    text::encode(&mut page, &registry).expect("a String accepts writes");
    page
}

fn sessions(registry: &mut Registry, peers: &[PeerState]) {
    let states = family::<Gauge>(registry, "session_state", "1 for the state that a session is in");
    for peer in peers {
        for state in SESSION_STATES {
            let gauge = states.get_or_create(&of(peer, [label("state", state)]));
            gauge.set((peer.session_state == state).into());
        }
    }
    let mut flag = |name, help, read: fn(&PeerState) -> bool| {
        let flags = family::<Gauge>(registry, name, help);
        for peer in peers {
            flags.get_or_create(&of(peer, [])).set(read(peer).into());
        }
    };
    flag("session_up", "Whether the session is up", PeerState::is_up);
    flag("synchronized", "Whether every LSP has been reported", |peer| peer.synchronized);
    flag("color_advertised", "Whether we set the C-bit", |peer| peer.color().advertised);
    flag("color_negotiated", "Whether both sides set the C-bit", |peer| peer.color().negotiated);
    flag("sr_policy_association_negotiated", "Whether the association is in use", |peer| {
        peer.sr_policy_association().negotiated
    });
}

fn counters(registry: &mut Registry, peers: &[PeerState]) {
    let mut counter = |name, help| family::<Counter>(registry, name, help);
    let established = counter("sessions_established", "Sessions that came up");
    let failed = counter("sessions_failed", "Attempts that ended before the session was up");
    let ignored = counter("color_tlvs_ignored", "COLOR TLVs received while we had no C-bit");
    let messages = counter("messages", "Messages by direction and type");
    let errors = counter("errors", "PCErr by direction and code");
    for peer in peers {
        let statistics = &peer.statistics;
        established.get_or_create(&of(peer, [])).inc_by(statistics.sessions_established);
        failed.get_or_create(&of(peer, [])).inc_by(statistics.sessions_failed);
        ignored.get_or_create(&of(peer, [])).inc_by(statistics.color_tlv_ignored);
        for (kind, count) in statistics.messages() {
            for (way, count) in
                [(Direction::Sent, count.sent), (Direction::Received, count.received)]
            {
                let labels = of(peer, [label("direction", way), label("type", kind)]);
                messages.get_or_create(&labels).inc_by(count);
            }
        }
        for (&(way, code), &count) in &statistics.errors.counters {
            let (kind, value) =
                (label("error_type", code.error_type), label("error_value", code.value));
            errors.get_or_create(&of(peer, [label("direction", way), kind, value])).inc_by(count);
        }
    }
}

fn family<M>(registry: &mut Registry, name: &str, help: &str) -> Family<Labels, M>
where
    M: Metric + EncodeMetric + TypedMetric + Default,
{
    let family = Family::default();
    registry.register(name, help, family.clone());
    family
}

fn of<const N: usize>(peer: &PeerState, more: [(&'static str, String); N]) -> Labels {
    [label("peer", peer.address())].into_iter().chain(more).collect()
}

/// A value is spelled as in the YANG modules.
fn label(name: &'static str, value: impl Into<Value>) -> (&'static str, String) {
    (name, value.into().to_string())
}
