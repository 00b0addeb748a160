//! Copies libyang's compiled modules into the Rust schema tree.

use std::collections::BTreeMap;

use yang5::context::Context;
use yang5::schema::{
    DataValueType, SchemaLeafType, SchemaModule, SchemaNode as YangNode, SchemaNodeKind,
    SchemaOutputFormat, SchemaPathFormat, SchemaPrinterFlags,
};

use super::libyang::{self, Handle, Pool};
use super::modules::{OPTIONAL, Set};
use super::node::Case;
use super::{Error, Guard, Kind, Module, Schema, SchemaNode, Type};

pub(super) fn compile(set: Set) -> Result<Schema, Error> {
    let context: &'static Context = Box::leak(Box::new(set.full_context()?));
    let mut compiler = Compiler { context, modules: BTreeMap::new() };
    let implemented: Vec<_> = (set.builtin.iter().chain(&set.extension))
        .filter_map(|module| context.get_module_implemented(module.name))
        .collect();
    for module in &implemented {
        compiler.add_module(module, &set);
    }

    // libyang adds a container `rpc-error` to this module, for its own parser of replies.
    let with_data = implemented.iter().filter(|module| module.name() != "ietf-netconf");
    let absent = OPTIONAL.into_iter().filter(|(name, _)| !compiler.modules.contains_key(name));
    Ok(Schema {
        absent: absent
            .map(|(name, namespace)| Module { name, namespace, ..Module::default() })
            .collect::<Vec<_>>()
            .leak(),
        data: compiler.root(with_data.flat_map(SchemaModule::data)),
        rpcs: compiler.root(implemented.iter().flat_map(SchemaModule::rpcs)),
        notifications: compiler.root(implemented.iter().flat_map(SchemaModule::notifications)),
        modules: compiler.modules.into_values().collect(),
        validators: Pool::new(set, context),
    })
}

/// libyang credits a deviation to the module at the top of its target's path, and so misses a module
/// that only augments another. Our deviation modules are named after theirs.
fn deviations(module: &SchemaModule<'_>, set: &Set) -> Vec<&'static str> {
    let (mut names, ours) =
        (libyang::deviated_by(module), format!("tinct-{}-deviations", module.name()));
    names.retain(|name| *name != ours);
    names.extend(set.extension.iter().map(|it| it.name).find(|name| *name == ours));
    names
}

struct Compiler {
    context: &'static Context,
    modules: BTreeMap<&'static str, &'static Module>,
}

impl Compiler {
    /// Adds a module and all that it imports.
    fn add_module(&mut self, module: &SchemaModule<'_>, set: &Set) {
        if self.modules.contains_key(module.name()) {
            return;
        }
        let name = leak(module.name());
        let implemented = set.builtin.iter().chain(&set.extension).find(|m| m.name == name);
        let print = || module.print_string(SchemaOutputFormat::YANG, SchemaPrinterFlags::empty());
        // libyang prefers its own copy of a module, which may be of another revision than ours.
        let revision = leak(module.revision().unwrap_or_default());
        let source = set.source(name).filter(|text| text.contains(revision));
        let copy = Module {
            name,
            revision,
            namespace: leak(module.namespace()),
            implemented: implemented.is_some(),
            view_of: implemented.and_then(|module| module.view_of),
            features: implemented.map_or(&[], |module| module.features),
            deviations: deviations(module, set),
            identities: libyang::identities(module),
            source: source.unwrap_or_else(|| leak(&print().unwrap_or_default())),
        };
        self.modules.insert(name, Box::leak(Box::new(copy)));
        for import in module.imports() {
            self.add_module(&import.module(), set);
        }
    }

    fn root(&self, nodes: impl Iterator<Item = YangNode<'static>>) -> SchemaNode {
        let mut children = Vec::new();
        self.add_nodes(nodes.collect(), &[], Guard::None, &mut children);
        SchemaNode {
            name: "",
            module: Box::leak(Box::default()),
            start_tag: "",
            end_tag: "",
            kind: Kind::Container { presence: false },
            position: 0,
            config: true,
            children,
            ty: Type::Other,
            default: None,
            guard: Guard::None,
            max_elements: None,
            refers_to: None,
            must_reads: Vec::new(),
            cases: Vec::new(),
            handle: None,
        }
    }

    fn add_nodes(
        &self,
        nodes: Vec<YangNode<'static>>,
        cases: &[Case],
        guard: Guard,
        siblings: &mut Vec<SchemaNode>,
    ) {
        for node in nodes {
            let guard = guard.max(libyang::guard(&node));
            if node.kind() == SchemaNodeKind::Choice {
                for case in node.children() {
                    let inner = Case { choice: self.handle(&node), case: self.handle(&case) };
                    let cases = [cases, &[inner]].concat();
                    self.add_nodes(case.children().collect(), &cases, guard, siblings);
                }
            } else {
                siblings.extend(self.node(&node, siblings.len(), cases, guard));
            }
        }
    }

    fn node(
        &self,
        node: &YangNode<'static>,
        position: usize,
        cases: &[Case],
        guard: Guard,
    ) -> Option<SchemaNode> {
        let mut below: Vec<_> = node.children().collect();
        let kind = match node.kind() {
            SchemaNodeKind::Container => Kind::Container { presence: !node.is_np_container() },
            SchemaNodeKind::List => {
                // libyang calls every state list user-ordered; ours are in the order of their keys.
                let user_ordered = node.is_config() && node.is_user_ordered();
                Kind::List { keys: node.list_keys().count(), user_ordered }
            }
            SchemaNodeKind::Leaf => Kind::Leaf,
            SchemaNodeKind::LeafList => Kind::LeafList,
            SchemaNodeKind::Notification => Kind::Container { presence: true },
            SchemaNodeKind::Rpc => {
                below.retain(|part| part.kind() == SchemaNodeKind::Input);
                below = below.iter().flat_map(YangNode::children).collect();
                Kind::Container { presence: true }
            }
            _ => return None,
        };
        let mut copy = SchemaNode {
            name: leak(node.name()),
            module: self.modules.get(node.module().name())?,
            start_tag: leak(&format!("<{}>", node.name())),
            end_tag: leak(&format!("</{}>", node.name())),
            kind,
            position,
            // An operation's input is written by the client, like configuration.
            config: node.is_config() || node.is_within_input(),
            children: Vec::new(),
            ty: node.leaf_type().map_or(Type::Other, |ty| leaf_type(&ty)),
            default: None,
            guard,
            max_elements: node.max_elements(),
            refers_to: libyang::leafref_target(self.context, node).as_ref().map(data_path),
            must_reads: Vec::new(),
            cases: cases.to_vec(),
            handle: Some(self.handle(node)),
        };
        if copy.module.view_of.is_none() {
            copy.must_reads.extend(libyang::must_atoms(self.context, node).iter().map(data_path));
        }
        if kind == Kind::Leaf && libyang::has_default(node) {
            let text = node.default_value_canonical().ok().flatten();
            copy.default =
                text.and_then(|t| copy.parse(&t, &|m| self.modules.get(m).copied()).ok());
        }
        self.add_nodes(below, &[], guard, &mut copy.children);
        Some(copy)
    }

    fn handle(&self, node: &YangNode<'static>) -> Handle {
        Handle::new(self.context, node)
    }
}

fn leaf_type(ty: &SchemaLeafType<'_>) -> Type {
    match ty.typedef_name().as_deref() {
        Some("ip-address-no-zone") => return Type::Address { v4: true, v6: true },
        Some("ipv4-address-no-zone") => return Type::Address { v4: true, v6: false },
        Some("ipv6-address-no-zone") => return Type::Address { v4: false, v6: true },
        Some("node-instance-identifier" | "xpath1.0") => return Type::Path,
        _ => {}
    }
    let restricted = |signed, whole| match libyang::restriction(ty, signed) {
        ranges if ranges.is_empty() => vec![whole],
        ranges => ranges,
    };
    let integer = |signed: bool, bits: u32| {
        let low = if signed { -(1 << (bits - 1)) } else { 0 };
        let ranges = restricted(signed, low..=low + (1i128 << bits) - 1);
        Type::Integer { ranges, signed, wide: bits == 64 }
    };
    match ty.base_type() {
        DataValueType::Empty => Type::Empty,
        DataValueType::Bool => Type::Boolean,
        DataValueType::Uint8 => integer(false, 8),
        DataValueType::Uint16 => integer(false, 16),
        DataValueType::Uint32 => integer(false, 32),
        DataValueType::Uint64 => integer(false, 64),
        DataValueType::Int8 => integer(true, 8),
        DataValueType::Int16 => integer(true, 16),
        DataValueType::Int32 => integer(true, 32),
        DataValueType::Int64 => integer(true, 64),
        DataValueType::Enum => Type::Enumeration(libyang::enum_names(ty)),
        DataValueType::String => Type::String {
            lengths: restricted(false, 0..=i128::MAX),
            has_pattern: libyang::has_pattern(ty),
        },
        DataValueType::IdentityRef => Type::Identity,
        DataValueType::InstanceId => Type::Path,
        DataValueType::LeafRef => ty.leafref_real_type().map_or(Type::Other, |ty| leaf_type(&ty)),
        _ => Type::Other,
    }
}

fn data_path(node: &YangNode<'_>) -> String {
    node.path(SchemaPathFormat::DATA).split_off(1)
}

fn leak(text: &str) -> &'static str {
    text.to_owned().leak()
}
