//! ietf-te-types: what the other modules share.

use crate::datastore::Builder;
use crate::pcc::Lsp;
use crate::pcep::SetupType;
use crate::pcep::codes::metric;

/// There is no identity for SRv6 alone.
pub fn signaling_type(setup: SetupType) -> &'static str {
    match setup {
        SetupType::RsvpTe => "ietf-te-types:path-setup-rsvp",
        SetupType::SrMpls | SetupType::Srv6 => "ietf-te-types:path-setup-sr",
    }
}

/// Bytes per second, as the hexadecimal form of a 32-bit float (RFC 8294, bandwidth-ieee-float32).
pub fn bandwidth(bits_per_second: u64) -> String {
    let float = (bits_per_second.div_ceil(8) as f32).to_bits();
    let Some(exponent) = (float >> 23).checked_sub(127) else { return "0x0p0".into() };
    let digits = format!("0x1.{:06x}", (float & 0x7f_ffff) << 1);
    format!("{}p{exponent}", digits.trim_end_matches('0').trim_end_matches('.'))
}

/// The bounds and affinities in effect.
pub fn path_constraints(parent: &mut Builder, lsp: &Lsp) {
    let Some(attributes) = &lsp.intent.attributes else { return };
    let kinds = [
        (metric::IGP, "ietf-te-types:path-metric-igp"),
        (metric::TE, "ietf-te-types:path-metric-te"),
        (metric::HOP_COUNT, "ietf-te-types:path-metric-hop"),
        (metric::DELAY, "ietf-te-types:path-metric-delay-average"),
    ];
    let bounds = kinds.into_iter().filter_map(|(code, kind)| {
        let bound = attributes.metrics.iter().find(|it| it.bound && it.metric_type == code)?;
        Some((kind, bound.value.get() as u64))
    });
    parent.container("path-metric-bounds", |list| {
        list.list("path-metric-bound", bounds, |entry, (kind, bound)| {
            entry.leaf("metric-type", kind).leaf("upper-bound", bound);
        });
    });

    let lspa = attributes.lspa.unwrap_or_default();
    let affinities = [
        ("ietf-te-types:resource-aff-exclude-any", lspa.exclude_any),
        ("ietf-te-types:resource-aff-include-any", lspa.include_any),
        ("ietf-te-types:resource-aff-include-all", lspa.include_all),
    ];
    let affinities = affinities.into_iter().filter(|(_, groups)| *groups != 0);
    parent.container("path-affinities-values", |list| {
        list.list("path-affinities-value", affinities, |entry, (usage, groups)| {
            let octets = groups.to_be_bytes().map(|octet| format!("{octet:02x}"));
            entry.leaf("usage", usage).leaf("value", octets.join(":"));
        });
    });
}

#[cfg(test)]
mod tests {
    #[test]
    fn bandwidth_is_a_hexadecimal_float_of_bytes() {
        let bits = [0, 1, 8192, 1_000_000_000, u64::MAX];
        assert_eq!(
            bits.map(super::bandwidth),
            ["0x0p0", "0x1p0", "0x1p10", "0x1.dcd65p26", "0x1p61"]
        );
    }
}
