//! Each reason in the state as sentences, with the setting that would change the outcome.

use crate::cli::state::Fields;
use crate::datastore::Node;

/// Where an LSP or a policy is down.
#[derive(Clone, Copy)]
pub struct Setting<'a> {
    entity: &'a Node,
    /// The tunnel or the policy, with its configuration.
    owner: &'a Node,
    state: &'a Node,
}

impl<'a> Setting<'a> {
    pub fn new(entity: &'a Node, owner: &'a Node, state: &'a Node) -> Self {
        Self { entity, owner, state }
    }
}

pub fn down(reason: &str, Setting { entity, owner, state }: Setting<'_>) -> String {
    let is_policy = owner.leaf("endpoint").is_some();
    let (kind, explicit) = match is_policy {
        true => ("policy", "a segment-list"),
        false => ("tunnel", "a path with hops"),
    };
    match reason {
        "admin-down" if owner.is("admin-state", "down") => {
            format!("The {kind}'s admin-state is down. Set it to up.")
        }
        "admin-down" => "The PCE that controls it cleared its A flag, and can set it again.".into(),
        "no-path" if state.leaf("initiated-by").is_some() => {
            "The PCE that created it has sent no hops. It comes up when that PCE does.".into()
        }
        "no-path" => {
            format!("No PCE has supplied a path. Have one send it, or configure {explicit}.")
        }
        "pce-found-no-path" => format!(
            "The PCE answered that there is no path. Relax its constraints, or configure {explicit}."
        ),
        "request-timed-out" => format!(
            "The PCE did not answer the path request in time. Raise /pcep/entity/request-timer, or \
             configure {explicit}."
        ),
        "invalid-segment-list" => "It has no usable segment-list. Give one of them segments and a \
             weight above 0, and do not mix SR-MPLS with SRv6."
            .into(),
        "msd-exceeded" => format!(
            "It has more segments than the {} allowed. Raise /pcep/entity/capabilities/msd, or \
             shorten it.",
            entity.inner("capabilities").show("msd")
        ),
        "binding-sid-unavailable" => "Its binding SID is missing or belongs to another policy. \
             Choose a free binding-sid, or set binding-sid/specified-only to false."
            .into(),
        "forwarding-failed" => format!(
            "The data plane that --forwarding names refused or lost it: {}.",
            state.text("forwarding-error").unwrap_or("it gave no reason").trim_end_matches('.')
        ),
        "no-valid-candidate-path" if state.entries("candidate-path").next().is_none() => {
            "It has no candidate path. Add a candidate-path, or have a PCE initiate one.".into()
        }
        "no-valid-candidate-path" => "None of its candidate paths is valid.".into(),
        _ => unknown(reason),
    }
}

/// The steps of RFC 9256 section 2.9.
pub fn not_selected(reason: &str, path: &Node, active: &Node) -> String {
    let both = |leaf| (path.show(leaf), active.show(leaf));
    let (preference, best) = both("preference");
    let lost = match reason {
        "invalid" => return "It cannot be selected while it is not valid.".into(),
        "not-installed" => return "It takes over once the data plane has installed it.".into(),
        "lower-preference" => format!("its preference {preference} is below {best}"),
        "lower-protocol-origin" => {
            let (origin, best) = both("protocol-origin");
            format!("at equal preference, the origin {best} goes before {origin}")
        }
        "higher-originator" => {
            let (asn, address) = (both("originator-asn"), both("originator-address"));
            format!(
                "at equal preference, the lower originator wins: AS {} {} before AS {} {}",
                asn.1, address.1, asn.0, address.0
            )
        }
        "lower-discriminator" => {
            let (discriminator, best) = both("discriminator");
            format!(
                "at equal preference, the higher discriminator wins: {best} before {discriminator}"
            )
        }
        _ => return unknown(reason),
    };
    format!("It is not selected: {lost}. A preference above {best} would select it.")
}

/// Why a route of the linux back end is not in effect.
pub fn not_installed(reason: &str, route: &Node) -> String {
    match reason {
        "no-valid-policy" => "The policy is not up.".into(),
        "superseded" => {
            "That prefix goes to a higher color, to steering, or to a SID of ours.".into()
        }
        "foreign-route" => "Another program's route is in the way. Remove that one, or give it a \
             metric above 10."
            .into(),
        "captures-first-sid" => {
            "It would take over the first SID of an SRv6 path. Give that SID a \
             route with a longer prefix."
                .into()
        }
        "refused" => {
            format!("The kernel refused it: {}.", route.show("detail").trim_end_matches('.'))
        }
        "other-back-end" => "That needs `tinct serve --forwarding linux`.".into(),
        _ => unknown(reason),
    }
}

/// What follows "PCE 192.0.2.5".
pub fn told(entity: &Node, peer: &Node, lsp: &Node, report: Option<&Node>) -> String {
    let Some(report) = report else {
        return format!("is told nothing{}", silence(entity, peer));
    };
    if let Some(reason) = report.text("not-reported-reason") {
        return format!("is not told of it. {}", not_reported(reason, entity, peer, lsp));
    }
    if let Some(reason) = report.text("color-withheld") {
        return format!("was told no color. {}", withheld(reason, peer, lsp));
    }
    let encoding = match report.text("color-encoding") {
        Some("color-tlv") => "the COLOR TLV",
        Some("sr-policy-association") => "the SR Policy Association",
        _ => "Cisco's vendor object",
    };
    format!("was told color {}, in {encoding}.", report.show("color"))
}

fn silence(entity: &Node, peer: &Node) -> String {
    let state = peer.inner("state");
    if state.is("session-state", "up") {
        " yet: the report is still to be sent.".into()
    } else if entity.is("admin-state", "down") {
        ": PCEP is off. Set /pcep/entity/admin-state to up.".into()
    } else if peer.is("admin-state", "down") {
        ": it is switched off. Set that peer's admin-state to up.".into()
    } else {
        let last = state.text("last-close-reason").map(|reason| format!(" ({reason})"));
        format!(
            ": there is no session{}. Check that peer's addr, port and auth.",
            last.unwrap_or_default()
        )
    }
}

fn not_reported(reason: &str, entity: &Node, peer: &Node, lsp: &Node) -> String {
    let setup = lsp.show("path-setup-type");
    let we_offer =
        peer.inner("state").values("local-capability").any(|it| it.as_str() == Some(&setup));
    match reason {
        "path-setup-type-not-shared" if we_offer => {
            format!("It does not advertise the path setup type {setup}. Enable that on the PCE.")
        }
        "path-setup-type-not-shared"
            if setup == "srv6" && !entity.inner("capabilities").flag("srv6") =>
        {
            "We do not advertise srv6. Set /pcep/entity/capabilities/srv6 to true.".into()
        }
        "path-setup-type-not-shared" => {
            format!("We do not advertise {setup} to it. Add that to the peer's path-setup-type.")
        }
        "no-sr-policy" => "That session needs a policy for each SR path, and this one has none. \
             Set the peer's capabilities/sr-policy-association to false."
            .into(),
        "peer-not-stateful" => "It is not a stateful PCE. Enable RFC 8231 on the PCE.".into(),
        _ => unknown(reason),
    }
}

fn withheld(reason: &str, peer: &Node, lsp: &Node) -> String {
    let offers_association = peer
        .inner("state")
        .values("peer-capability")
        .any(|it| it.as_str() == Some("sr-policy-association"));
    match reason {
        "no-color" if lsp.leaf("initiated-by").is_some() => {
            "There is none, until the PCE that created it sends one.".into()
        }
        "no-color" => "There is none, until the tunnel's color is set.".into(),
        "local-capability-off" if peer.inner("capabilities").leaf("color").is_some() => format!(
            "That peer's capabilities/color is false. Run `tinct color on --peer {}`.",
            peer.show("addr")
        ),
        "local-capability-off" => {
            "/pcep/entity/capabilities/color is false. Run `tinct color on`.".into()
        }
        "peer-not-capable" => "It did not set the C-bit. Enable color (RFC 9863) on the PCE; for \
             one that reads Cisco's color, add cisco-legacy to the peer's compatibility."
            .into(),
        "sr-policy-association-advertised" => format!(
            "We advertise the SR Policy Association, which rules out the COLOR TLV on an SR path, \
             and the PCE does not take it up. Set the peer's capabilities/sr-policy-association to \
             false{}.",
            if offers_association { ", or add sr-policy-draft to its compatibility" } else { "" }
        ),
        _ => unknown(reason),
    }
}

fn unknown(reason: &str) -> String {
    format!("The reason is {reason}.")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cli::state::{POLICIES, path};
    use crate::schema::Type;

    #[test]
    fn every_reason_in_the_model_has_its_own_words() {
        let none = &Node::default();
        let of_path = |leaf| format!("{POLICIES}/state/candidate-path/{leaf}");
        type Words<'a> = &'a dyn Fn(&str) -> String;
        let tables: [(_, Words); 5] = [
            ("forwarding/steering/state/reason".into(), &|reason| not_installed(reason, none)),
            (of_path("down-reason"), &|reason| down(reason, Setting::new(none, none, none))),
            (of_path("non-selection-reason"), &|reason| not_selected(reason, none, none)),
            (of_path("report/not-reported-reason"), &|reason| {
                not_reported(reason, none, none, none)
            }),
            (of_path("report/color-withheld"), &|reason| withheld(reason, none, none)),
        ];
        for (leaf, words) in tables {
            let leaf = path(&leaf).schema();
            let Type::Enumeration(reasons) = &leaf.ty else { panic!("{leaf:?} is no enumeration") };
            reasons.iter().for_each(|reason| assert_ne!(words(reason), unknown(reason)));
        }
    }
}
