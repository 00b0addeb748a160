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
pub use value::{Prefixes, Type, Value};

pub struct Schema {
    /// The implemented modules and all that they import, by name.
    pub modules: Vec<&'static Module>,
    /// A container above the top-level data nodes of all modules.
    pub data: SchemaNode,
    /// A container above the operations, whose children are their input.
    pub rpcs: SchemaNode,
    /// A container above the notifications.
    pub notifications: SchemaNode,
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
        self.modules.iter().copied().find(|module| module.name == name)
    }

    pub fn module_of(&self, namespace: &str) -> Option<&'static Module> {
        self.modules.iter().copied().find(|module| module.namespace == namespace)
    }

    /// Has libyang check a piece of configuration, in XML, as if it were all there is of the
    /// modules that it touches.
    pub fn validate(&self, xml: &str) -> Result<(), Violation> {
        self.validators.validate(xml)
    }
}
