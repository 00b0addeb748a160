//! What the fuzz targets in `fuzz/` run. Each function takes any bytes, and panics on a fault.
//!
//! This is public only under `cargo fuzz`. The tests replay inputs that once found something.

mod netconf;
mod pcep;

pub use netconf::{netconf_framing, netconf_request};
pub use pcep::{pcc_core, pcep_decoder};

use crate::agent::speaker::Speaker;
use crate::datastore::Node;
use crate::forwarding::Backend;
use crate::model::{Forwarding, Model};
use crate::pcc::Pcc;
use crate::schema::Schema;

/// Its speaker is never run, so nothing is ever connected to.
fn model(pcc: Pcc) -> Model {
    let schema = Schema::builtin();
    let forwarding = Forwarding::new(schema, &Backend::None, None, &Node::default());
    Model::new(schema, Speaker::new(pcc, drop), forwarding)
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::path::Path;

    #[test]
    fn the_saved_inputs_pass() {
        for (name, target) in [
            ("pcep_decoder", super::pcep_decoder as fn(&[u8])),
            ("pcc_core", super::pcc_core),
            ("netconf_framing", super::netconf_framing),
            ("netconf_request", super::netconf_request),
        ] {
            target(b"");
            target(b"\x20\x02\x00\x04");
            let findings = Path::new(env!("CARGO_MANIFEST_DIR")).join("fuzz/findings").join(name);
            for file in fs::read_dir(findings).into_iter().flatten() {
                target(&fs::read(file.unwrap().path()).unwrap());
            }
        }
    }
}
