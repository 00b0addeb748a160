//! The exchange of capabilities (RFC 6241 section 8.1).

use std::fmt::Write;

use super::framing::Framing;
use super::library;
use crate::schema::Module;
use crate::xml::{self, Document, NETCONF, Text};

const BASE_1_0: &str = "urn:ietf:params:netconf:base:1.0";
const BASE_1_1: &str = "urn:ietf:params:netconf:base:1.1";

const CAPABILITIES: [&str; 10] = [
    "writable-running:1.0",
    "candidate:1.0",
    "confirmed-commit:1.1",
    "rollback-on-error:1.0",
    "validate:1.1",
    "xpath:1.0",
    "with-defaults:1.0?basic-mode=explicit&also-supported=report-all,report-all-tagged,trim",
    "with-operational-defaults:1.0",
    "notification:1.0",
    "interleave:1.0",
];

pub fn capabilities(offered: &[&Module]) -> Vec<String> {
    let (revision, id) = (library::REVISION, library::content_id(offered));
    let libraries = [
        format!("yang-library:1.0?revision={revision}&module-set-id={id}"),
        format!("yang-library:1.1?revision={revision}&content-id={id}"),
    ];
    let named = CAPABILITIES.iter().copied().chain(libraries.iter().map(String::as_str));
    let named = named.map(|name| format!("urn:ietf:params:netconf:capability:{name}"));

    // RFC 7950 asks this only for YANG 1.0 modules, but many controllers look nowhere else.
    let modules = offered.iter().map(|module| {
        let mut uri =
            format!("{}?module={}&revision={}", module.namespace, module.name, module.revision);
        for (parameter, names) in
            [("features", module.features), ("deviations", &module.deviations)]
        {
            if !names.is_empty() {
                uri += &format!("&{parameter}={}", names.join(","));
            }
        }
        uri
    });
    [BASE_1_0.into(), BASE_1_1.into()].into_iter().chain(named).chain(modules).collect()
}

/// The server's hello, framed. Nothing may follow the marker: some clients would hang.
pub fn write(capabilities: &[String], session: u32) -> Vec<u8> {
    let mut hello =
        format!(r#"<?xml version="1.0" encoding="UTF-8"?><hello xmlns="{NETCONF}"><capabilities>"#);
    for capability in capabilities {
        write!(hello, "<capability>{}</capability>", Text(capability))
            .expect("a String accepts writes");
    }
    let mut hello =
        format!("{hello}</capabilities><session-id>{session}</session-id></hello>").into_bytes();
    Framing::EndOfMessage.end(&mut hello);
    hello
}

/// The framing that a client's hello agrees on, or why the session must end.
pub fn read(message: &[u8], limits: &xml::Limits) -> Result<Framing, String> {
    let text = super::rpc::text(message).ok_or("the hello is not UTF-8")?;
    let document = Document::parse(text, limits).map_err(|error| error.to_string())?;
    let hello = document.root();
    if hello.name() != "hello" || !["", NETCONF].contains(&hello.namespace()) {
        return Err("the first message is not a hello".into());
    } else if hello.child("session-id").is_some() {
        return Err("a client's hello must not have a session-id".into());
    }
    let listed = hello.child("capabilities").into_iter().flat_map(|list| list.children());
    let offers =
        |base| listed.clone().any(|uri| xml::trim(uri.text()).split('?').next() == Some(base));
    if offers(BASE_1_1) {
        Ok(Framing::Chunked)
    } else if offers(BASE_1_0) {
        Ok(Framing::EndOfMessage)
    } else {
        Err("the hello has neither base:1.0 nor base:1.1".into())
    }
}
