//! The YANG library (RFC 8525), in its present and its older form.

use crate::datastore::Builder;
use crate::schema::Module;

pub const REVISION: &str = "2019-01-04";
const DATASTORES: [&str; 4] = ["running", "candidate", "intended", "operational"];

/// Changes whenever a module does, and only then.
pub fn content_id(offered: &[&Module]) -> String {
    let mut hasher = crc32fast::Hasher::new();
    for module in offered {
        hasher.update(module.source.as_bytes());
        hasher.update(format!("{} {:?}", module.implemented, module.features).as_bytes());
    }
    format!("{:08x}", hasher.finalize())
}

pub fn state(root: &mut Builder, offered: &[&Module]) {
    let id = content_id(offered);
    let modules = |implemented| offered.iter().filter(move |m| m.implemented == implemented);
    root.container("yang-library", |library| {
        library.leaf("content-id", &id);
        library.list("module-set", ["complete"], |set, name| {
            set.leaf("name", name);
            set.list("import-only-module", modules(false), |entry, module| identify(entry, module));
            set.list("module", modules(true), |entry, module| {
                identify(entry, module);
                entry.leaf_list("feature", module.features.iter().copied());
                entry.leaf_list("deviation", module.deviations.iter().copied());
            });
        });
        library.list("schema", ["complete"], |entry, name| {
            entry.leaf("name", name).leaf_list("module-set", [name]);
        });
        library.list("datastore", DATASTORES, |entry, name| {
            entry.leaf("name", format!("ietf-datastores:{name}")).leaf("schema", "complete");
        });
    });
    root.container("modules-state", |state| {
        state.leaf("module-set-id", &id).list("module", offered, |entry, module| {
            identify(entry, module);
            entry.leaf("conformance-type", if module.implemented { "implement" } else { "import" });
            entry.leaf_list("feature", module.features.iter().copied());
            let deviations = offered.iter().filter(|by| module.deviations.contains(&by.name));
            entry.list("deviation", deviations, |entry, by| {
                entry.leaf("name", by.name).leaf("revision", by.revision);
            });
        });
    });
}

fn identify(entry: &mut Builder, module: &Module) {
    entry
        .leaf("name", module.name)
        .leaf("revision", module.revision)
        .leaf("namespace", module.namespace);
}
