//! BANDWIDTH, LSPA and METRIC in a PCE's request (RFC 8231 section 6.2).

use std::sync::Arc;

use crate::pcc::intent::Intent;
use crate::pcc::refusal::{Refusal, refuse};
use crate::pcep::{Block, Body, Metric};

/// Lays the request's attributes over those in effect. There are 512 kinds of metric at most,
/// which a report has room for.
pub(super) fn merge(block: Block, intent: &mut Intent) -> Result<(), Refusal> {
    for body in block.bodies() {
        match body {
            Body::Bandwidth { existing: false, value } => {
                let bytes = value.get();
                if !(bytes.is_finite() && bytes >= 0.0) {
                    refuse!(UNACCEPTABLE_PARAMETERS, "{bytes} is not a bandwidth");
                }
                // An echo of our own figure has lost digits on its way through a float.
                if intent.bandwidth().is_none_or(|bits| (bits as f64 / 8.0) as f32 != bytes) {
                    let bits = (f64::from(bytes) * 8.0).round() as u64;
                    Arc::make_mut(intent.attributes.get_or_insert_default()).bandwidth = Some(bits);
                }
            }
            Body::Lspa(lspa, _) => {
                if lspa.setup_priority > 7 || lspa.hold_priority > 7 {
                    refuse!(UNACCEPTABLE_PARAMETERS, "setup and hold priorities go from 0 to 7");
                }
                if intent.lspa().unwrap_or_default() != *lspa {
                    Arc::make_mut(intent.attributes.get_or_insert_default()).lspa = Some(*lspa);
                }
            }
            Body::Metric(metric) => {
                let metrics = &mut Arc::make_mut(intent.attributes.get_or_insert_default()).metrics;
                let kind = |metric: &Metric| (metric.metric_type, metric.bound);
                match metrics.iter_mut().find(|old| kind(old) == kind(metric)) {
                    Some(old) => *old = *metric,
                    None => metrics.push(*metric),
                }
            }
            _ => {}
        }
    }
    Ok(())
}
