//! Decides whether a tree may become the running configuration.

use super::edit::Edit;
use super::error::{Error, Errors, MAX_ERRORS, Result};
use super::size::check_lengths;
use super::tree::{Node, Path};
use super::validate::{Valid, Validator};
use crate::schema::Schema;

/// What the modules alone do not say.
#[derive(Clone, Copy)]
pub struct Constraints {
    /// The lists that may be long, whose entries are validated one by one.
    pub long_lists: &'static [&'static str],
    /// Finds what a change breaks that YANG cannot express. The trees are valid otherwise.
    pub check: fn(&'static Schema, old: &Node, new: &Node) -> Vec<Error>,
}

pub struct Checker {
    schema: &'static Schema,
    validator: Validator,
    long_lists: Vec<Path>,
    constraints: Constraints,
}

/// What an edit made of a tree, without the units that were at fault.
pub(super) struct Edited {
    pub tree: Node,
    pub errors: Vec<Error>,
}

impl Checker {
    pub fn new(schema: &'static Schema, constraints: Constraints) -> Self {
        let validator = Validator::new(schema, constraints.long_lists);
        let paths = constraints.long_lists.iter().filter_map(|list| Path::find(&schema.data, list));
        Self { schema, validator, long_lists: paths.collect(), constraints }
    }

    pub fn schema(&self) -> &'static Schema {
        self.schema
    }

    /// Reads and validates a whole configuration.
    pub fn check_whole(&self, edit: &Edit<'_>) -> Result<Node> {
        let edited = self.edit(&Node::default(), edit);
        Ok(self.conclude(&Valid::default(), edited)?.tree)
    }

    pub(super) fn validate(&self, old: &Valid, tree: &Node) -> Result<Valid> {
        Errors::check(check_lengths(&self.long_lists, &old.tree, tree))?;
        let valid = self.validator.validate(old, tree)?;
        Errors::check((self.constraints.check)(self.schema, &old.tree, tree)).map(|()| valid)
    }

    pub(super) fn trust(&self, tree: &Node) -> Valid {
        self.validator.trust(tree)
    }

    pub(super) fn edit(&self, old: &Node, edit: &Edit<'_>) -> Edited {
        let (tree, errors) = edit.apply(self.schema, &self.schema.data, old.clone());
        // With this many faults the editor gave up, and the rest of the edit is unread.
        let tree =
            if errors.len() < MAX_ERRORS { self.undo(old, tree, &errors) } else { old.clone() };
        Edited { tree, errors }
    }

    /// The edited tree if all is well, or else the edit's faults and then those of the result.
    pub(super) fn conclude(
        &self,
        old: &Valid,
        Edited { tree, mut errors }: Edited,
    ) -> Result<Valid> {
        match self.validate(old, &tree) {
            Ok(valid) => Errors::check(errors).map(|()| valid),
            Err(found) if errors.is_empty() => Err(found),
            Err(Errors(mut found)) => {
                // An entry may be missing only because it was at fault itself.
                found.retain(|error| error.app_tag.as_deref() != Some("instance-required"));
                errors.append(&mut found);
                errors.truncate(MAX_ERRORS);
                Err(Errors(errors))
            }
        }
    }

    /// For `continue-on-error`: as much of an edit of `old` as is valid, if any of it is.
    pub(super) fn salvage(&self, known: &Valid, old: &Node, edited: &mut Edited) -> Option<Valid> {
        loop {
            let found = match self.validate(known, &edited.tree) {
                Ok(valid) => return Some(valid),
                Err(Errors(found)) => found,
            };
            let tree = self.undo(old, edited.tree.clone(), &found);
            let deleted = found.iter().filter_map(|error| self.referent(&tree, error));
            let deleted: Vec<_> = deleted.filter(|path| tree.at(&path.0).is_none()).collect();
            let tree = deleted.iter().fold(tree, |tree, path| tree.with(&path.0, old.at(&path.0)));
            edited.errors.extend(found);
            if tree == edited.tree || edited.errors.len() >= MAX_ERRORS {
                return None;
            }
            edited.tree = tree;
        }
    }

    /// The entry that the leaf at fault refers to: if the leaf is not new, its deletion is the fault.
    fn referent(&self, tree: &Node, error: &Error) -> Option<Path> {
        let leaf = &error.path.as_ref()?.0;
        let mut list = Path::find(&self.schema.data, leaf.last()?.schema.refers_to.as_ref()?)?;
        list.0.pop();
        Some(list.entry(&[tree.at(leaf)?.value()?.clone()]))
    }

    /// Puts back the unit of each error as it was.
    fn undo(&self, old: &Node, tree: Node, errors: &[Error]) -> Node {
        let units =
            errors.iter().filter_map(|error| Some(self.validator.unit(error.path.as_ref()?)));
        // The editor has seen to it that a stray element, or an entry with no key, changed nothing.
        let units = units.filter(|unit| {
            unit.last().is_some_and(|s| !s.schema.has_entries() || !s.key.is_empty())
        });
        units.fold(tree, |tree, unit| tree.with(unit, old.at(unit)))
    }
}
