//! Messages of real PCEP speakers, which are not ours to ship. The folder holds one `.hex` file for
//! each and an `index.tsv`, whose last column gives the values in the notation written here.

use std::fmt::Write;
use std::path::PathBuf;

use super::*;

#[test]
fn captures_decode_to_the_values_in_their_index() {
    let Some(folder) = std::env::var_os("TINCT_CAPTURES").map(PathBuf::from) else {
        // Past the harness, which would swallow it.
        let note = b"skipped the PCEP captures: set TINCT_CAPTURES to their folder\n";
        return std::io::Write::write_all(&mut std::io::stderr(), note).unwrap();
    };
    let index = std::fs::read_to_string(folder.join("index.tsv")).unwrap();
    assert!(index.lines().count() > 1);
    for row in index.lines().skip(1) {
        let [file, _, kind, _, values] = row.split('\t').collect::<Vec<_>>()[..] else {
            panic!("not five columns: {row}");
        };
        let bytes = from_hex(&std::fs::read_to_string(folder.join(file)).unwrap());
        if values.contains("## MALFORMED") {
            assert!(Message::decode(&bytes).is_err(), "{file}");
            continue;
        }
        let message = Message::decode(&bytes).unwrap_or_else(|error| panic!("{file}: {error}"));
        let objects = message.objects.iter().map(object);
        let found = join([format!("len={}", bytes.len())].into_iter().chain(objects), " ");
        let expected = values.split("##").next().unwrap().trim().replace("(pre-IANA type 5)", "");
        assert_eq!((message.kind.to_string(), found), (kind.into(), expected), "{file}");
        assert_eq!(Message::decode(&encoded(&message)), Ok(message), "{file}");
    }
}

fn object(object: &Object) -> String {
    let route = |hops: &[Subobject]| join(hops.iter().map(subobject), ",");
    let (class, object_type) = object.body.class_and_type();
    let unnamed = format!("class{class}");
    let (name, fields) = match &object.body {
        Body::Open(it) => {
            ("OPEN", format!("ka={} dead={} sid={}", it.keepalive, it.dead_timer, it.session_id))
        }
        Body::Rp(rp) => ("RP", format!("flags={:#x} id={}", rp.flags, rp.request_id)),
        Body::NoPath(it) => ("NO-PATH", format!("ni={} flags={:#x}", it.nature, it.flags)),
        Body::Endpoints(ends) => ("END-POINTS", format!("{}>{}", ends.source, ends.destination)),
        Body::Bandwidth { value, .. } => {
            ("BANDWIDTH", format!("ot={object_type} {}", float(*value)))
        }
        Body::Metric(it) => {
            let flags = u8::from(it.bound) | u8::from(it.computed) << 1;
            ("METRIC", format!("type={} flags={flags} {}", it.metric_type, float(it.value)))
        }
        Body::Ero(hops) => ("ERO", route(hops)),
        Body::Rro(hops) => ("RRO", route(hops)),
        Body::Iro(hops) => ("IRO", route(hops)),
        Body::Lspa(it, _) => {
            let affinities =
                format!("excl={} any={} all={}", it.exclude_any, it.include_any, it.include_all);
            (
                "LSPA",
                format!(
                    "{affinities} setup={} hold={} flags={}",
                    it.setup_priority, it.hold_priority, it.flags
                ),
            )
        }
        Body::Notification((kind, value), _) => ("NOTIFICATION", format!("{kind}/{value}")),
        Body::Error(code, _) => ("ERROR", code.to_string()),
        Body::Close(reason, _) => ("CLOSE", format!("reason={}", reason.0)),
        Body::Lsp(lsp) => {
            let set = [lsp.delegate, lsp.sync, lsp.remove, lsp.administrative, lsp.create];
            let flags: String = "DSRAC".chars().zip(set).filter(|it| it.1).map(|it| it.0).collect();
            ("LSP", format!("plsp={} flags={flags:-<1} oper={}", lsp.plsp_id, lsp.operational))
        }
        Body::Srp(srp) => ("SRP", format!("id={} R={}", srp.id, u8::from(srp.remove))),
        Body::Vendor(it) => ("VENDOR", format!("pen={} data={}", it.enterprise, hex(&it.data))),
        Body::Association(it) => {
            ("ASSOC", format!("type={} id={} src={}", it.association_type, it.id, it.source))
        }
        Body::Unknown { body, .. } => match class {
            codes::class::BANDWIDTH => ("BANDWIDTH", format!("ot={object_type} {}", number(body))),
            codes::class::OF => ("OF", format!("code={}", number(&body[..2]))),
            _ => (unnamed.as_str(), hex(body)),
        },
    };
    let tlvs = object.body.tlvs().into_iter().flat_map(|tlvs| &tlvs.0).map(tlv);
    let p_flag = if object.mandatory { "+P" } else { "" };
    format!("{name}{p_flag}{{{}}}", join([fields].into_iter().chain(tlvs), " "))
}

fn tlv(tlv: &Tlv) -> String {
    let alone = Tlvs(vec![tlv.clone()]);
    match tlv {
        Tlv::StatefulCapability(flags) => format!("stateful={flags:#x}"),
        Tlv::SetupTypeCapability { types, sub_tlvs } => {
            format!("pstcap({types:?} {})", join(sub_tlvs.0.iter().map(self::tlv), " "))
        }
        Tlv::SrCapability { flags, msd } => format!("srcap(flags={flags},msd={msd})"),
        Tlv::AssociationTypes(types) => format!("assoctypes={types:?}"),
        Tlv::SetupType(code) => format!("pst={code}"),
        Tlv::SymbolicName(name) => format!("name='{}'", name.escape_ascii()),
        Tlv::Color(color) => format!("color={color}"),
        Tlv::Preference(preference) => format!("pref={preference}"),
        Tlv::LspIdentifiers(it) if it.sender.is_ipv6() => {
            format!("ids6={}>{}", it.sender, it.endpoint)
        }
        Tlv::LspIdentifiers(it) => {
            format!("ids4={}>{}/lsp{}/tun{}", it.sender, it.endpoint, it.lsp_id, it.tunnel_id)
        }
        Tlv::ExtendedAssociationId(_) => {
            let (color, endpoint) = alone.policy_id().unwrap();
            format!("extid(color={color},ep={endpoint})")
        }
        Tlv::CandidatePathId(it) => format!(
            "cpathid(origin={},asn={},addr={},disc={})",
            it.protocol_origin, it.originator_asn, it.originator_address, it.discriminator
        ),
        _ => {
            let mut bytes = Vec::new();
            alone.encode(&mut bytes);
            format!("tlv{}={}", tlv.tlv_type(), hex(&bytes[4..]))
        }
    }
}

fn subobject(hop: &Subobject) -> String {
    match hop {
        Subobject::Prefix { address, length, .. } => format!("{address}/{length}"),
        Subobject::Sr { sid: Some(Sid::Label(label)), nai, .. } => match nai.as_deref() {
            None => format!("sr:nt0:flags0x9:label{label}"),
            Some(Nai::Node(node)) => format!("sr:nt1:flags0x1:label{label}:{node}"),
            Some(Nai::Adjacency { local, remote }) => {
                format!("sr:nt3:flags0x1:label{label}:{local}:{remote}")
            }
            Some(_) => hop.to_string(),
        },
        Subobject::Other(it) if it.subobject_type == 32 => format!("as{}", number(&it.contents)),
        Subobject::Other(it) => format!("sub{}={}", it.subobject_type, hex(&it.contents)),
        _ => hop.to_string(),
    }
}

/// As C's `%g` has it.
fn float(value: Float) -> String {
    match value.get() {
        large @ 1e6.. => format!("{large:e}").replace('e', "e+0"),
        small => small.to_string(),
    }
}

fn number(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |number, byte| number << 8 | u64::from(*byte))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().fold(String::new(), |mut text, byte| {
        write!(text, "{byte:02x}").unwrap();
        text
    })
}

fn join(parts: impl Iterator<Item = String>, separator: &str) -> String {
    Vec::from_iter(parts).join(separator)
}
