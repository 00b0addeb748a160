//! The YANG modules, compiled. This is the only place that calls yang-rs.
//!
//! libyang compiles the modules and judges data. Everything else reads a plain Rust copy of the
//! compiled tree, which is built once and lives as long as the process.

mod compile;
mod folder;
mod libyang;
mod modules;
mod node;
mod value;

use std::sync::OnceLock;

pub use folder::{Folder, FolderError, ModuleFile};
pub use libyang::Violation;
pub use modules::{Extension, Implemented};
pub use node::{Guard, Kind, Module, SchemaNode};
pub use value::{Type, Value};

pub struct Schema {
    /// The implemented modules and all that they import, by name.
    pub modules: Vec<&'static Module>,
    /// A container above the top-level data nodes of all modules.
    pub data: SchemaNode,
    /// A container above the operations, whose children are their input.
    pub rpcs: SchemaNode,
    /// A container above the notifications.
    pub notifications: SchemaNode,
    /// The optional modules that are not loaded, by name and namespace only.
    absent: &'static [Module],
    validators: libyang::Pool,
}

#[derive(Debug, thiserror::Error)]
#[error("cannot load the YANG module {module}: {cause}")]
pub struct Error {
    pub module: String,
    pub cause: String,
}

impl Schema {
    /// The modules that are embedded in the binary.
    pub fn builtin() -> &'static Self {
        static BUILTIN: OnceLock<&Schema> = OnceLock::new();
        BUILTIN.get_or_init(|| {
            Self::load(Extension::default()).expect("the tests compile the embedded modules")
        })
    }

    /// The embedded modules and some more.
    pub fn load(extension: Extension) -> Result<&'static Self, Error> {
        compile::compile(modules::Set::new(extension)).map(|schema| &*Box::leak(Box::new(schema)))
    }

    pub fn module(&self, name: &str) -> Option<&'static Module> {
        self.known().find(|module| module.name == name)
    }

    pub fn module_of(&self, namespace: &str) -> Option<&'static Module> {
        self.known().find(|module| module.namespace == namespace)
    }

    /// The modules whose names are prefixes in a path or an identity.
    pub fn named_in(&self, value: &str) -> impl Iterator<Item = &'static Module> {
        self.known().filter(move |module| {
            value
                .match_indices(module.name)
                .any(|(at, name)| value[at + name.len()..].starts_with(':'))
        })
    }

    /// Whether a path leads into a module that is served in other runs, but not in this one.
    pub fn is_dormant(&self, path: &str) -> bool {
        let is_optional = |module: &Module| modules::OPTIONAL.iter().any(|it| it.0 == module.name);
        self.named_in(path).any(|module| is_optional(module) && !module.implemented)
    }

    fn known(&self) -> impl Iterator<Item = &'static Module> {
        self.modules.iter().copied().chain(self.absent)
    }

    /// Has libyang check a piece of configuration, in XML, as if it were all there is of the
    /// modules that it touches.
    pub fn validate(&self, xml: &str) -> Result<(), Violation> {
        self.validators.validate(xml)
    }
}
