//! Applies the content of an `edit-config` to a tree (RFC 6241 section 7.2, RFC 7950 section 7).

mod request;

use smallvec::SmallVec;

use self::request::Request;
pub(super) use self::request::WITH_DEFAULTS;
use super::error::{Error, MAX_ERRORS, Tag};
use super::size::{self, MAX_SHORT_LIST};
use super::tree::{Draft, Item, Key, List, Node, Path, Step};
use crate::schema::{Kind, Schema, SchemaNode, Value};
use crate::xml::{self, Element};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Merge,
    Replace,
    Create,
    Delete,
    Remove,
    None,
}

/// An edit, not yet applied to anything.
#[derive(Clone, Copy)]
pub struct Edit<'a> {
    /// The element whose children are the data.
    pub config: Element<'a>,
    pub default_operation: Operation,
    /// Whether the client may read or write a node at all. Without this, whether an edit changes
    /// anything would tell it what the node holds.
    pub may_touch: Option<&'a dyn Fn(&Path) -> bool>,
}

impl<'a> Edit<'a> {
    pub fn new(config: Element<'a>, default_operation: Operation) -> Self {
        Self { config, default_operation, may_touch: None }
    }

    /// The edited tree, in which the faulty parts of the edit are left out, and the faults. `root`
    /// is the schema's data, or an operation whose input this is.
    pub fn apply(
        &self,
        schema: &'static Schema,
        root: &'static SchemaNode,
        tree: Node,
    ) -> (Node, Vec<Error>) {
        let (before, path) = (tree.clone(), Path::default());
        let mut editor = Editor { schema, edit: self, before, path, errors: Vec::new() };
        if self.config.attribute("operation").is_some() {
            let message = "An operation belongs on the data, or in <default-operation>.";
            let name = self.config.name();
            editor.report(
                self.config,
                bad_attribute(Tag::UnknownAttribute, "operation", name, message),
            );
            return (tree, editor.errors);
        }
        let replace = self.default_operation == Operation::Replace;
        let draft = if replace { Draft::default() } else { tree.into() };
        (editor.children(draft, root, self.config, self.default_operation), editor.errors)
    }
}

struct Editor<'a> {
    schema: &'static Schema,
    edit: &'a Edit<'a>,
    before: Node,
    path: Path,
    errors: Vec<Error>,
}

type Outcome<T = ()> = Result<T, Box<Error>>;

fn fault<T>(error: Error) -> Outcome<T> {
    Err(Box::new(error))
}

impl Editor<'_> {
    fn children(
        &mut self,
        mut draft: Draft,
        parent: &'static SchemaNode,
        element: Element<'_>,
        operation: Operation,
    ) -> Node {
        let mut has_stray = !xml::trim(element.text()).is_empty();
        if has_stray {
            let message = format!("<{}> holds elements, not text.", element.name());
            self.report(element, bad_element(Tag::BadElement, element.name(), message));
        }
        let (mut chosen, mut leaves) = (Vec::new(), SmallVec::<[_; 8]>::new());
        for child in element.children() {
            if self.errors.len() >= MAX_ERRORS {
                break;
            }
            let Some(schema) = parent.child_in(child.namespace(), child.name()) else {
                self.report(child, self.unknown(parent, child));
                has_stray = true;
                continue;
            };
            if parent.is_key(schema) {
                continue;
            }
            self.path.0.push(Step::new(schema));
            let outcome = self.member(&mut draft, schema, child, operation).and_then(|sets| {
                if sets && schema.kind == Kind::Leaf {
                    if leaves.contains(&schema) {
                        return given_twice(schema);
                    }
                    leaves.push(schema);
                }
                match sets && schema.is_in_choice() {
                    true => choose(&mut draft, &mut chosen, schema),
                    false => Ok(()),
                }
            });
            if let Err(error) = outcome {
                self.report(child, *error);
                let is_keyless = self.path.0.last().is_some_and(|step| step.key.is_empty());
                has_stray |=
                    (schema.has_entries() && is_keyless) || check_writable(schema).is_err();
            }
            self.path.0.pop();
        }
        // There is no telling which node stray content meant, so none may be replaced away.
        if has_stray && operation == Operation::Replace && !parent.has_entries() {
            return self.before.at(&self.path.0).and_then(|old| old.node()).unwrap_or_default();
        }
        // Last, so that the same edit may also delete the old case by name.
        draft.retain(|member| !chosen.iter().any(|schema| schema.excludes(member.schema)));
        draft.finish()
    }

    /// Returns whether the element sets the member, as opposed to removing or just naming it.
    fn member(
        &mut self,
        draft: &mut Draft,
        schema: &'static SchemaNode,
        element: Element<'_>,
        inherited: Operation,
    ) -> Outcome<bool> {
        check_writable(schema)?;
        let request = Request::read(schema, element, inherited)?;
        let mut item = draft.take(schema);
        let existed = item.is_some();
        if !schema.has_entries() && !existed {
            item = self.replaced(&request);
        }
        let outcome = match schema.kind {
            Kind::Leaf => self.leaf(&mut item, schema, &request),
            Kind::Container { .. } => self.container(&mut item, schema, &request),
            Kind::List { .. } | Kind::LeafList => {
                let mut list =
                    if let Some(Item::List(list)) = item { list } else { List::default() };
                let outcome = self.entry(&mut list, schema, &request);
                item = list.into_item();
                outcome
            }
        };
        let sets = item.is_some()
            && !request.removes()
            && (request.operation != Operation::None || !existed);
        draft.set(schema, item);
        outcome.map(|()| sets)
    }

    /// Inside a replacement, an element with another operation acts on what the datastore held.
    fn replaced(&self, request: &Request<'_>) -> Option<Item> {
        let acts_on_old = request.in_replacement && request.operation != Operation::Replace;
        acts_on_old.then(|| self.before.at(&self.path.0)).flatten()
    }

    fn leaf(&self, item: &mut Option<Item>, schema: &SchemaNode, request: &Request<'_>) -> Outcome {
        if request.to_default && (request.removes() || request.operation == Operation::None) {
            let message = "The attribute default goes with merge, replace or create.";
            return fault(Error::application(Tag::InvalidValue, message));
        } else if request.operation == Operation::None {
            return self.value(schema, request.element).map(drop);
        }
        self.check_existence(item.is_some(), request)?;
        if request.removes() {
            self.check_removed(schema, request.element)?;
            *item = None;
            return Ok(());
        }
        let value = self.value(schema, request.element)?;
        if request.to_default && schema.default.as_ref() != Some(&value) {
            let message = format!("This is not the default of {}.", schema.name);
            return fault(Error::application(Tag::InvalidValue, message));
        }
        *item = (!request.to_default).then(|| Item::leaf(value));
        Ok(())
    }

    fn container(
        &mut self,
        item: &mut Option<Item>,
        schema: &'static SchemaNode,
        request: &Request<'_>,
    ) -> Outcome {
        // A container without presence is only a way to its children (RFC 7950 section 7.5.1).
        let passes = matches!(request.operation, Operation::None | Operation::Merge);
        if !(schema.is_structural() && (passes || request.operation == Operation::Replace)) {
            self.check_existence(item.is_some(), request)?;
        }
        let draft = match item.take() {
            _ if request.removes() => return self.check_removed(schema, request.element),
            // A replacement may come in several parts.
            Some(Item::Container(node)) if passes || request.in_replacement => node.into(),
            _ => Draft::default(),
        };
        let node = self.children(draft, schema, request.element, request.operation);
        *item = Item::container(schema, node);
        Ok(())
    }

    fn entry(
        &mut self,
        list: &mut List,
        schema: &'static SchemaNode,
        request: &Request<'_>,
    ) -> Outcome {
        let key = self.key(schema, request)?;
        if let Some(step) = self.path.0.last_mut() {
            step.key = key.clone();
        }
        let old = list.get(schema, &key).or_else(|| self.replaced(request)?.node());
        self.check_existence(old.is_some(), request)?;
        if request.removes() {
            list.remove(schema, &key);
            return self.check_removed(schema, request.element);
        } else if old.is_some() && request.in_replacement && request.operation == Operation::Replace
        {
            return given_twice(schema);
        } else if old.is_none() && schema.is_user_ordered() && is_full(list) {
            // Not left to validation: each entry of such a list is searched for.
            return fault(size::too_long(schema));
        }
        let draft = match (old, request.operation) {
            (Some(old), Operation::Merge | Operation::None) => old.into(),
            _ => Draft::entry(schema, &key),
        };
        let entry = match schema.kind {
            Kind::LeafList => draft.finish(),
            _ => self.children(draft, schema, request.element, request.operation),
        };
        match request.insert {
            Some(place) => *list = request.place(list, schema, entry, place)?,
            None => list.put(schema, entry),
        }
        Ok(())
    }

    fn key(&self, list: &'static SchemaNode, request: &Request<'_>) -> Outcome<Key> {
        if list.kind == Kind::LeafList {
            return Ok([self.value(list, request.element)?].into());
        }
        let read = |leaf: &'static SchemaNode| {
            let is_leaf =
                |e: &Element<'_>| e.name() == leaf.name && e.namespace() == leaf.module.namespace;
            let mut found = request.element.children().filter(is_leaf);
            let (Some(element), None) = (found.next(), found.next()) else {
                let message = format!("A {} needs its key <{}>, once.", list.name, leaf.name);
                let twice = request.element.children().any(|child| is_leaf(&child));
                let tag = if twice { Tag::BadElement } else { Tag::MissingElement };
                return fault(bad_element(tag, leaf.name, message));
            };
            if Request::read(leaf, element, request.operation)?.removes() && !request.removes() {
                let message = "A key cannot be deleted: delete its entry.";
                return fault(bad_attribute(Tag::BadAttribute, "operation", leaf.name, message));
            }
            self.value(leaf, element).map_err(|mut error| {
                let mut path = self.path.clone();
                path.0.push(Step::new(leaf));
                (error.path, error.line) = (Some(path), Some(element.line()));
                error
            })
        };
        list.keys().iter().map(read).collect()
    }

    fn value(&self, schema: &SchemaNode, element: Element<'_>) -> Outcome<Value> {
        if let Some(child) = element.children().next() {
            let message = format!("<{}> is a leaf, and holds no elements.", schema.name);
            return fault(bad_element(Tag::UnknownElement, child.name(), message));
        }
        let prefixes = |prefix: &str| self.schema.module_of(element.resolve(prefix)?);
        schema
            .parse(element.text(), &prefixes)
            .or_else(|message| fault(bad_element(Tag::InvalidValue, schema.name, message)))
    }

    fn check_existence(&self, exists: bool, request: &Request<'_>) -> Outcome {
        let name = request.element.name();
        let error = match (request.operation, exists) {
            (Operation::Create, true) => {
                Error::application(Tag::DataExists, format!("This {name} exists already."))
            }
            (Operation::Delete | Operation::None, false) => {
                Error::application(Tag::DataMissing, format!("This {name} does not exist."))
            }
            _ if request.element.has_children() && !request.removes() => return Ok(()),
            _ => return self.check_access(),
        };
        self.check_access().and(fault(error))
    }

    /// What is inside a node that is being removed has no effect, but it must not be a mistake.
    fn check_removed(&self, parent: &SchemaNode, element: Element<'_>) -> Outcome {
        element.children().try_for_each(|child| {
            let Some(schema) = parent.child_in(child.namespace(), child.name()) else {
                return fault(self.unknown(parent, child));
            };
            if !Request::read(schema, child, Operation::Remove)?.removes() {
                let message = "Nothing can be set inside a node that is being deleted.";
                return fault(bad_attribute(Tag::BadAttribute, "operation", schema.name, message));
            }
            self.check_removed(schema, child)
        })
    }

    fn check_access(&self) -> Outcome {
        match self.edit.may_touch {
            Some(may_touch) if !may_touch(&self.path) => {
                fault(Error::application(Tag::AccessDenied, "Access to this node is denied."))
            }
            _ => Ok(()),
        }
    }

    fn unknown(&self, parent: &SchemaNode, element: Element<'_>) -> Error {
        let (name, namespace) = (element.name(), element.namespace());
        let known = self.schema.modules.iter().any(|module| module.namespace == namespace)
            && namespace != xml::NETCONF;
        let message = match parent.child(name) {
            _ if parent.has_value() => format!("<{}> holds no elements.", parent.name),
            Some(meant) => format!("<{name}> needs xmlns=\"{}\".", meant.module.namespace),
            None => {
                let editable =
                    parent.children.iter().filter(|c| c.config && c.module.view_of.is_none());
                let names: Vec<_> = editable.map(|child| child.name).collect();
                format!("There is no <{name:.80}> here. Known are: {}.", names.join(", "))
            }
        };
        match known || namespace.is_empty() && parent.child(name).is_none() {
            true => bad_element(Tag::UnknownElement, name, message),
            false => bad_element(Tag::UnknownNamespace, name, message)
                .with_info("bad-namespace", namespace),
        }
    }

    fn report(&mut self, element: Element<'_>, mut error: Error) {
        error.path.get_or_insert_with(|| self.path.clone());
        error.line.get_or_insert_with(|| element.line());
        self.errors.push(error);
    }
}

fn given_twice(schema: &SchemaNode) -> Outcome {
    fault(bad_element(
        Tag::BadElement,
        schema.name,
        format!("This {} is given twice.", schema.name),
    ))
}

fn is_full(list: &List) -> bool {
    matches!(list, List::Few(entries) if entries.len() >= MAX_SHORT_LIST)
}

fn check_writable(schema: &SchemaNode) -> Outcome {
    if let Some(instead) = schema.module.view_of {
        let message =
            format!("{} is a read-only view. Edit {instead} instead.", schema.module.name);
        fault(Error::application(Tag::OperationNotSupported, message))
    } else if !schema.config {
        let message = format!("<{}> is state, and cannot be edited.", schema.name);
        fault(bad_element(Tag::InvalidValue, schema.name, message))
    } else {
        Ok(())
    }
}

/// Notes the case that an edit sets, which replaces the others (RFC 7950 sections 7.9.6, 8.3.1).
fn choose(
    draft: &mut Draft,
    chosen: &mut Vec<&'static SchemaNode>,
    schema: &'static SchemaNode,
) -> Outcome {
    if let Some(other) = chosen.iter().find(|other| other.excludes(schema)) {
        let message = format!("Give either <{}> or <{}>, not both.", other.name, schema.name);
        draft.take(schema);
        return fault(bad_element(Tag::BadElement, schema.name, message));
    }
    if !chosen.contains(&schema) {
        chosen.push(schema);
    }
    Ok(())
}

fn bad_element(tag: Tag, element: &str, message: String) -> Error {
    Error::application(tag, message).with_info("bad-element", element)
}

fn bad_attribute(tag: Tag, attribute: &str, element: &str, message: &str) -> Error {
    let error = Error::application(tag, message);
    error.with_info("bad-attribute", attribute).with_info("bad-element", element)
}
