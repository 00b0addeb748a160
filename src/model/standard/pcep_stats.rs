//! ietf-pcep-stats: the counters of each peer.

use super::{View, ours};
use crate::datastore::Builder;
use crate::pcc::Statistics;
use crate::pcep::MessageType::{self, *};

pub const VIEW: View = View {
    name: "ietf-pcep-stats",
    features: &[],
    view_of: "tinct-pcep",
    needs: &[],
    ours: ours!["tinct-ietf-pcep-stats-deviations"],
    outline: include_str!("pcep_stats.outline"),
};

pub fn peer(entry: &mut Builder, statistics: &Statistics) {
    let count =
        |kind| statistics.messages().find(|it| it.0 == kind).map(|it| it.1).unwrap_or_default();
    let sent = |kind: MessageType| counter32(count(kind).sent);
    let received = |kind: MessageType| counter32(count(kind).received);
    entry.container("ietf-pcep-stats:stats", |stats| {
        stats
            .leaf("pcerr-sent", sent(PcErr))
            .leaf("pcerr-rcvd", received(PcErr))
            .leaf("pcntf-sent", sent(PcNtf))
            .leaf("pcntf-rcvd", received(PcNtf))
            .leaf("keepalive-sent", sent(Keepalive))
            .leaf("keepalive-rcvd", received(Keepalive))
            .leaf("unknown-rcvd", received(Unknown(0)))
            .leaf("sess-setup-ok", counter32(statistics.sessions_established))
            .leaf("sess-setup-fail", counter32(statistics.sessions_failed));
        stats.container("pce", |pce| {
            pce.leaf("pcreq-sent", sent(PcReq)).leaf("pcreq-rcvd", received(PcReq));
            pce.leaf("pcrep-sent", sent(PcRep)).leaf("pcrep-rcvd", received(PcRep));
        });
        stats.container("stateful", |stateful| {
            stateful.container("pce", |pce| {
                // Each PCRpt carries one report.
                pce.leaf("pcrpt-sent", sent(PcRpt)).leaf("rpt-sent", sent(PcRpt));
                pce.leaf("pcupd-rcvd", received(PcUpd));
            });
            stateful.container("initiation", |initiation| {
                initiation
                    .container("pce", |it| _ = it.leaf("pcinitiate-rcvd", received(PcInitiate)));
            });
        });
    });
}

/// A `counter32` wraps.
fn counter32(count: u64) -> u32 {
    count as u32
}
