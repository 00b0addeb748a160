//! Which modules there are, and where their text comes from.

use yang5::context::{Context, ContextFlags, EmbeddedModuleKey, EmbeddedModules};

use super::{Error, libyang};

type Source = (&'static str, &'static str);
type Features = &'static [&'static str];

macro_rules! ours {
    ($($folder:literal $name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../yang/", $folder, $name, ".yang")))),*]
    };
}

const OURS: &[Source] = ours![
    "" "tinct-types",
    "" "tinct-pcep",
    "" "tinct-te",
    "" "tinct-sr-policy",
    "" "tinct-forwarding",
    "" "tinct-netconf",
    "rfc5277/" "notifications",
    "rfc5277/" "nc-notifications",
];

/// The IETF's protocol modules, which `build.rs` finds.
const IETF: &[Source] = &include!(concat!(env!("OUT_DIR"), "/ietf_modules.rs"));

/// Implemented modules whose text is libyang's.
const LIBYANGS: &[&str] = &["ietf-datastores", "ietf-yang-library"];

const FEATURES: &[(&str, Features)] = &[
    (
        "ietf-netconf",
        &[
            "writable-running",
            "candidate",
            "confirmed-commit",
            "rollback-on-error",
            "validate",
            "xpath",
        ],
    ),
    ("ietf-netconf-nmda", &["origin", "with-defaults"]),
];

/// The names and namespaces of the modules that have data nodes only as an [`Extension`]. A stored
/// NACM rule may name those nodes, so every run and every command must be able to carry such a path.
pub(super) const OPTIONAL: [(&str, &str); 6] = [
    ("ietf-te", "urn:ietf:params:xml:ns:yang:ietf-te"),
    ("ietf-routing", "urn:ietf:params:xml:ns:yang:ietf-routing"),
    ("ietf-sr-policy", "urn:ietf:params:xml:ns:yang:ietf-sr-policy"),
    ("ietf-pcep", "urn:ietf:params:xml:ns:yang:ietf-pcep"),
    ("ietf-pcep-stats", "urn:ietf:params:xml:ns:yang:ietf-pcep-stats"),
    ("tinct-pcep-color", "urn:tinct:yang:pcep-color"),
];

/// Modules to load beside the embedded ones. Their data can be read and not edited.
#[derive(Default)]
pub struct Extension {
    /// The name and text of each module that may be needed.
    pub sources: Vec<Source>,
    pub implemented: Vec<Implemented>,
}

#[derive(Clone, Copy)]
pub struct Implemented {
    pub name: &'static str,
    pub features: Features,
    /// See [`Module::view_of`](super::Module::view_of).
    pub view_of: Option<&'static str>,
}

/// Whether a module that others import is in the binary, so that no file is needed for it.
pub(super) fn is_embedded(name: &str) -> bool {
    [IETF, OURS].iter().copied().flatten().any(|(known, _)| *known == name)
        || LIBYANGS.contains(&name)
        || ["ietf-inet-types", "ietf-yang-types"].contains(&name)
}

/// All that is needed to make a libyang context.
pub(super) struct Set {
    sources: Vec<Source>,
    /// libyang's import callback keeps a pointer to this.
    embedded: &'static EmbeddedModules,
    pub builtin: Vec<Implemented>,
    pub extension: Vec<Implemented>,
}

impl Set {
    pub fn new(extension: Extension) -> Self {
        let mut sources = [IETF, OURS].concat();
        let features = |name| FEATURES.iter().find(|(module, _)| *module == name).map(|f| f.1);
        let names = sources.iter().map(|(name, _)| *name).chain(LIBYANGS.iter().copied());
        let builtin = names
            .map(|name| Implemented {
                name,
                features: features(name).unwrap_or_default(),
                view_of: None,
            })
            .collect();
        for source in extension.sources {
            if sources.iter().all(|(name, _)| *name != source.0) {
                sources.push(source);
            }
        }
        let key = |name| EmbeddedModuleKey::new(name, None, None, None);
        let embedded = sources.iter().map(|&(name, text)| (key(name), text)).collect();
        let embedded = Box::leak(Box::new(embedded));
        Self { sources, embedded, builtin, extension: extension.implemented }
    }

    pub fn source(&self, name: &str) -> Option<&'static str> {
        self.sources.iter().find(|(known, _)| *known == name).map(|(_, text)| *text)
    }

    /// A context with the embedded modules, which are all that configuration needs.
    pub fn builtin_context(&self) -> Result<Context, Error> {
        let flags = ContextFlags::DISABLE_SEARCHDIRS | ContextFlags::REF_IMPLEMENTED;
        let mut context = Context::new(flags)
            .map_err(|error| Error { module: "yang".into(), cause: error.to_string() })?;
        context.set_embedded_modules(self.embedded);
        load(&mut context, &self.builtin)?;
        Ok(context)
    }

    pub fn full_context(&self) -> Result<Context, Error> {
        let mut context = self.builtin_context()?;
        load(&mut context, &self.extension)?;
        Ok(context)
    }
}

fn load(context: &mut Context, modules: &[Implemented]) -> Result<(), Error> {
    for Implemented { name, features, .. } in modules {
        libyang::load(context, name, features)
            .map_err(|cause| Error { module: (*name).into(), cause })?;
    }
    Ok(())
}
