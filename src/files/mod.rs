//! Configuration files: XML or JSON as people save them, and as `tinct export` writes them.
//!
//! Whatever its form, a file becomes one `<config>` element in which each node is still on its
//! line. From there it takes the way of any edit, and each fault can be traced back.

mod encoding;
mod from_json;
mod from_xml;
mod locate;
#[cfg(test)]
mod tests;
mod to_json;
mod to_xml;

use std::fmt::{self, Display};

pub use to_json::write_json;
pub use to_xml::write_xml;

use crate::datastore::{self, Checker, Edit, Node, Operation, Path};
use crate::netconf::Refusal;
use crate::schema::Schema;
use crate::terminal::Plain;
use crate::xml::{self, Document};

pub struct File {
    schema: &'static Schema,
    config: String,
}

#[derive(Debug)]
pub struct Fault {
    line: Option<usize>,
    path: Option<Path>,
    message: String,
}

pub type Result<T> = std::result::Result<T, Vec<Fault>>;

impl File {
    /// The content tells the format.
    pub fn read(schema: &'static Schema, bytes: &[u8]) -> Result<Self> {
        let config =
            encoding::decode(bytes).and_then(|text| match xml::trim(&text).chars().next() {
                None => Err(Fault::empty()),
                Some('<') => from_xml::rewrite(&text),
                Some('{' | '[' | '/') => from_json::convert(schema, &text),
                Some(_) => {
                    let start = text.len() - text.trim_ascii_start().len();
                    Err(Fault::at(line_at(&text, start), "This is neither XML nor JSON.".into()))
                }
            });
        Ok(Self { schema, config: config.map_err(|fault| vec![fault])? })
    }

    /// The `<config>` element for an `edit-config`.
    pub fn as_edit(&self) -> Result<&str> {
        self.document().map(|_| self.config.as_str())
    }

    /// The file as a whole configuration, whose values are valid each by itself.
    pub fn to_tree(&self) -> Result<Node> {
        match self.apply(&self.document()?) {
            (tree, errors) if errors.is_empty() => Ok(tree),
            (_, errors) => Err(errors.into_iter().map(Fault::from).collect()),
        }
    }

    /// The file as a whole configuration that is valid.
    pub fn check(&self, checker: &Checker) -> Result<Node> {
        let document = self.document()?;
        let outcome = checker.check_whole(&Edit::new(document.root(), Operation::Merge));
        outcome.map_err(|errors| {
            self.place(&document, errors.0.into_iter().map(Fault::from).collect())
        })
    }

    /// The agent's objections to this file, with their lines.
    pub fn trace(&self, Refusal(errors): Refusal) -> Vec<Fault> {
        let document = match self.document() {
            Ok(document) => document,
            Err(faults) => return faults,
        };
        // A path cannot lead to an unknown element or a bad key, but our own reading finds those.
        let (_, mut ours) = self.apply(&document);
        let faults = errors.into_iter().map(|error| {
            let same =
                ours.iter().position(|our| our.message == error.message && our.path == error.path);
            let line = same.and_then(|at| ours.remove(at).line);
            Fault { line, path: error.path, message: error.message }
        });
        self.place(&document, faults.collect())
    }

    fn document(&self) -> Result<Document<'_>> {
        let document = Document::parse(&self.config, &xml::Limits::ANY_SIZE).map_err(|error| {
            vec![match error {
                xml::Error::Malformed { line, cause } => {
                    Fault::at(line, format!("The XML is not well-formed: {cause}."))
                }
                xml::Error::TooBig { .. } => Fault::general(format!("It cannot be read: {error}.")),
            }]
        })?;
        let faults = locate::find_repeats(self.schema, document.root());
        if faults.is_empty() { Ok(document) } else { Err(faults) }
    }

    /// A merge, so that a file may open the same container twice.
    fn apply(&self, document: &Document<'_>) -> (Node, Vec<datastore::Error>) {
        let edit = Edit::new(document.root(), Operation::Merge);
        edit.apply(self.schema, &self.schema.data, Node::default())
    }

    /// Gives a line to each fault that has only a path, and puts them in the order of the file.
    fn place(&self, document: &Document<'_>, mut faults: Vec<Fault>) -> Vec<Fault> {
        let paths = faults.iter().map(|fault| fault.path.as_ref().map_or(&[][..], |path| &path.0));
        let lines = locate::lines(self.schema, document.root(), &paths.collect::<Vec<_>>());
        faults.iter_mut().zip(lines).for_each(|(fault, line)| fault.line = fault.line.or(line));
        faults.sort_by_key(|fault| fault.line);
        faults
    }
}

impl Fault {
    fn at(line: usize, message: String) -> Self {
        Self { line: Some(line), ..Self::general(message) }
    }

    fn general(message: String) -> Self {
        Self { line: None, path: None, message }
    }

    /// Taken at its word, a file that was cut off at its start would wipe the configuration.
    fn empty() -> Self {
        Self::general("It is empty. For no configuration at all, write <config/> or {}.".into())
    }
}

impl From<datastore::Error> for Fault {
    fn from(datastore::Error { line, path, message, .. }: datastore::Error) -> Self {
        Self { line, path, message }
    }
}

/// On one line.
impl Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        if let Some(path) = self.path.as_ref().filter(|path| !path.0.is_empty()) {
            write!(f, "{}: ", Plain(&path.to_string()))?;
        }
        Plain(&self.message).fmt(f)
    }
}

fn line_at(source: &str, offset: usize) -> usize {
    1 + source.bytes().take(offset).filter(|byte| *byte == b'\n').count()
}
