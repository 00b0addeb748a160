//! Whether we can use an ERO as a whole (RFC 8664 section 5.2, RFC 9603 section 5.2).

use crate::pcc::intent::Route;
use crate::pcc::peer::PeerState;
use crate::pcc::refusal::{Refusal, refuse};
use crate::pcep::codes::subobject;
use crate::pcep::{ErrorCode, SetupType, Sid, Subobject};

/// As many as can be configured. It also keeps every report far below 65,535 bytes.
const MAX_HOPS: usize = 255;

const IMPLICIT_NULL: u32 = 3;

pub(in crate::pcc) fn check_route(
    ero: &[Subobject],
    setup: SetupType,
    peer: &PeerState,
) -> Result<Route, Refusal> {
    let count = |wanted| ero.iter().filter(|hop| kind(hop) == wanted).count();
    let (sr, srv6) = (count(SetupType::SrMpls), count(SetupType::Srv6));
    if srv6 > 0 && setup != SetupType::Srv6 {
        refuse!(SRV6_NOT_ADVERTISED, "SRv6-ERO subobjects need path setup type 3");
    }
    for (index, hop) in ero.iter().enumerate() {
        if let Subobject::Other(other) = hop
            && let Some(code) = other.fault
        {
            return Err(Refusal::new(
                code,
                format!("ERO subobject {}: {}", index + 1, code.meaning()),
            ));
        }
    }
    if srv6 > 0 && srv6 < ero.len() {
        refuse!(SRV6_MIXED, "the ERO mixes SRv6-ERO subobjects with others");
    }
    if sr > 0 && sr < ero.len() {
        refuse!(SR_MIXED, "the ERO mixes SR-ERO subobjects with others");
    }
    if count(setup) < ero.len() {
        refuse!(UNACCEPTABLE_PARAMETERS, "the ERO does not suit path setup type {}", setup as u8);
    }
    match setup {
        SetupType::RsvpTe => check_hops(ero),
        SetupType::SrMpls => check_labels(ero, peer.local.msd),
        SetupType::Srv6 => check_srv6_sids(ero, peer.local.msd),
    }?;
    Ok(Route::Single(ero.into()))
}

/// We make no use of an RRO, but RFC 8664 section 5.3 and RFC 9603 section 5.3 want this checked.
pub(super) fn check_recorded_route(rro: &[Subobject]) -> Result<(), Refusal> {
    for hop in rro {
        let Subobject::Other(other) = hop else { continue };
        let code = match other.fault {
            Some(ErrorCode::SR_EMPTY) => ErrorCode::SR_RRO_EMPTY,
            Some(ErrorCode::SRV6_EMPTY) => ErrorCode::SRV6_RRO_EMPTY,
            _ => continue,
        };
        return Err(Refusal::new(code, code.meaning()));
    }
    Ok(())
}

fn kind(hop: &Subobject) -> SetupType {
    match hop {
        Subobject::Sr { .. } => SetupType::SrMpls,
        Subobject::Srv6(_) => SetupType::Srv6,
        Subobject::Other(other) if other.subobject_type == subobject::SR => SetupType::SrMpls,
        Subobject::Other(other) if other.subobject_type == subobject::SRV6 => SetupType::Srv6,
        Subobject::Prefix { .. } | Subobject::Other(_) => SetupType::RsvpTe,
    }
}

fn check_hops(ero: &[Subobject]) -> Result<(), Refusal> {
    if ero.len() > MAX_HOPS {
        refuse!(
            UNACCEPTABLE_PARAMETERS,
            "the ERO has {} hops, and the limit is {MAX_HOPS}",
            ero.len()
        );
    }
    for hop in ero {
        match hop {
            Subobject::Prefix { address, length, .. }
                if *length <= 32 || (address.is_ipv6() && *length <= 128) => {}
            _ => {
                refuse!(UNACCEPTABLE_PARAMETERS, "a hop must be an IPv4 or IPv6 prefix, not {hop}")
            }
        }
    }
    Ok(())
}

/// We have no IGP, so neither an SRGB nor a way to resolve a NAI: only labels will do.
fn check_labels(ero: &[Subobject], msd: u8) -> Result<(), Refusal> {
    let form = |hop: &Subobject| {
        (hop.mpls_label().is_some(), matches!(hop, Subobject::Sr { sid: None, .. }))
    };
    if ero.windows(2).any(|pair| form(&pair[0]) != form(&pair[1])) {
        refuse!(SR_INCONSISTENT, "the ERO mixes labels, SID indexes and segments without a SID");
    }
    for hop in ero {
        match hop {
            Subobject::Sr { sid: None, .. } => {
                refuse!(UNSUPPORTED_PARAMETER, "this PCC resolves no NAI: send labels");
            }
            Subobject::Sr { sid: Some(Sid::Index(_)), nai: Some(nai), .. }
                if nai.is_adjacency() =>
            {
                refuse!(NO_SRLB, "this PCC knows no SRLB: send labels, not indexes");
            }
            Subobject::Sr { sid: Some(Sid::Index(_)), .. } => {
                refuse!(NO_SRGB, "this PCC knows no SRGB: send labels, not indexes");
            }
            _ if hop.mpls_label() == Some(IMPLICIT_NULL) => {
                refuse!(BAD_LABEL, "label 3, implicit null, cannot be a segment");
            }
            _ => {}
        }
    }
    if ero.len() > msd.into() {
        refuse!(SR_TOO_DEEP, "the path has {} segments, and msd is {msd}", ero.len());
    }
    Ok(())
}

fn check_srv6_sids(ero: &[Subobject], msd: u8) -> Result<(), Refusal> {
    if ero.iter().any(|hop| hop.srv6_sid().is_none()) {
        refuse!(UNSUPPORTED_PARAMETER, "this PCC resolves no NAI: send SIDs");
    }
    if ero.len() > msd.into() {
        refuse!(SRV6_TOO_DEEP, "the path has {} segments, and msd is {msd}", ero.len());
    }
    Ok(())
}
