//! Loads the views whose modules are in a folder, or says which file is in the way.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{anyhow, bail};

use super::{VIEWS, View, outline};
use crate::schema::{Extension, Folder, FolderError, Implemented, ModuleFile, Schema};

/// What the views are written for and tested with. Any other revision is taken if it fits.
const REVISIONS: &[(&str, &str)] = &[
    ("iana-bfd-types", "2026-07-02"),
    ("iana-routing-types", "2025-09-03"),
    ("iana-tls-cipher-suite-algs", "2024-10-16"),
    ("ietf-bfd-types", "2022-09-22"),
    ("ietf-crypto-types", "2024-10-10"),
    ("ietf-interfaces", "2018-02-20"),
    ("ietf-isis", "2022-10-19"),
    ("ietf-key-chain", "2017-06-15"),
    ("ietf-keystore", "2024-10-10"),
    ("ietf-network-topology", "2018-02-26"),
    ("ietf-network", "2018-02-26"),
    ("ietf-ospf", "2022-10-19"),
    ("ietf-pcep-stats", "2025-09-12"),
    ("ietf-pcep", "2025-09-12"),
    ("ietf-routing-types", "2017-12-04"),
    ("ietf-routing", "2018-03-13"),
    ("ietf-sr-policy-types", "2026-05-23"),
    ("ietf-sr-policy", "2026-07-06"),
    ("ietf-srv6-types", "2026-05-06"),
    ("ietf-te-types", "2026-06-11"),
    ("ietf-te", "2024-02-02"),
    ("ietf-tls-client", "2024-10-10"),
    ("ietf-tls-common", "2024-10-10"),
    ("ietf-tls-server", "2024-10-10"),
    ("ietf-truststore", "2024-10-10"),
];

pub fn load(dir: &Path) -> anyhow::Result<&'static Schema> {
    let folder = Folder::open(dir, REVISIONS)?;
    let mut found = Vec::new();
    for view in VIEWS {
        let files = folder.with_imports(view.name).map_err(|error| match &error {
            FolderError::MissingImport { name, .. } | FolderError::NotTheModule { name, .. } => {
                anyhow!("{error}. {}", advice([view.name, name]))
            }
            FolderError::Unreadable { .. } => error.into(),
        })?;
        if !files.is_empty() {
            found.push((view, files));
        }
    }
    if found.is_empty() {
        let names = VIEWS.map(|view| view.name).join(", ");
        tracing::warn!("no standard view is served: {} has none of {names}", dir.display());
    }

    let schema = Schema::load(extension(&found)).map_err(|error| {
        match found.iter().find(|(view, _)| view.modules().any(|name| name == error.module)) {
            Some((_, files)) => anyhow!(misfit(files, &error.cause)),
            None => error.into(),
        }
    })?;
    for (view, files) in &found {
        if let Err(cause) = outline::check(schema, view) {
            bail!(misfit(files, &cause));
        }
        tracing::info!("serving {} from {}", view.name, files[0].path.display());
    }
    Ok(schema)
}

fn extension(found: &[(&View, Vec<ModuleFile>)]) -> Extension {
    let files = found.iter().flat_map(|(_, files)| files);
    let texts: BTreeMap<_, _> = files.map(|file| (&file.name, &file.text)).collect();
    let leak = |text: &String| &*text.clone().leak();
    let mut sources: Vec<_> = texts.into_iter().map(|(n, text)| (leak(n), leak(text))).collect();
    let mut implemented = Vec::<Implemented>::new();
    for (view, _) in found {
        sources.extend(view.ours);
        for name in view.modules() {
            if implemented.iter().all(|known| known.name != name) {
                let features = if name == view.name { view.features } else { &[] };
                implemented.push(Implemented { name, features, view_of: Some(view.view_of) });
            }
        }
    }
    Extension { sources, implemented }
}

impl View {
    /// All that is implemented for it, in the order of loading.
    pub(super) fn modules(&self) -> impl Iterator<Item = &'static str> {
        let ours = self.ours.iter().map(|(name, _)| *name);
        self.needs.iter().copied().chain([self.name]).chain(ours)
    }
}

/// `files` are a view's module and its imports, of which those of other revisions are suspects.
fn misfit(files: &[ModuleFile], cause: &str) -> String {
    let is_known =
        |file: &ModuleFile| REVISIONS.iter().any(|it| *it == (&file.name, &file.revision));
    let describe = |file: &ModuleFile| match &*file.revision {
        "" => format!("{} (no revision)", file.path.display()),
        revision => format!("{} (revision {revision})", file.path.display()),
    };
    let named: Vec<_> =
        files[..1].iter().chain(files[1..].iter().filter(|f| !is_known(f))).collect();
    format!(
        "cannot serve {}: {}. {}",
        named.iter().copied().map(describe).collect::<Vec<_>>().join(" with "),
        cause.trim_end_matches('.'),
        advice(named.iter().map(|file| &*file.name))
    )
}

fn advice<'a>(modules: impl IntoIterator<Item = &'a str>) -> String {
    let known = modules.into_iter().filter_map(|name| REVISIONS.iter().find(|it| it.0 == name));
    let mut known: Vec<_> = known.map(|(name, revision)| format!("{name}@{revision}")).collect();
    known.dedup();
    format!("Revisions that work: {}", known.join(", "))
}
