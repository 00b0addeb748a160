//! The calls into libyang that happen while the agent runs, and those that yang-rs does not wrap.

use std::ffi::{CStr, CString, c_char};
use std::ops::RangeInclusive;
use std::sync::{Mutex, PoisonError};
use std::{iter, ptr, slice};

use yang5::context::Context;
use yang5::data::{DataFormat, DataParserFlags, DataTree, DataValidationFlags};
use yang5::ffi;
use yang5::schema::{DataValueType, SchemaLeafType, SchemaModule, SchemaNode, SchemaNodeKind};
use yang5::utils::Binding;

use super::Guard;
use super::modules::Set;

/// What libyang found wrong with some data.
#[derive(Debug)]
pub struct Violation {
    pub message: String,
    /// In libyang's form: `/module:a/b[key='value']`.
    pub path: String,
    pub app_tag: Option<String>,
}

/// Contexts for validation. Each has one lock that every string passes through, so threads that
/// validate at the same time get a context each.
pub(super) struct Pool {
    modules: Set,
    idle: Mutex<Vec<Context>>,
    /// Also has the extension's modules, which only a path in a NACM rule can refer to.
    full: &'static Context,
}

impl Pool {
    pub fn new(modules: Set, full: &'static Context) -> Self {
        Self { modules, idle: Mutex::default(), full }
    }

    pub fn validate(&self, xml: &str) -> Result<(), Violation> {
        let idle = || self.idle.lock().unwrap_or_else(PoisonError::into_inner);
        let plain = |message| Violation { message, path: String::new(), app_tag: None };
        if xml.contains('\0') {
            return Err(plain("The data holds a NUL.".into()));
        }
        if !self.modules.extension.is_empty() && xml.contains(" xmlns:") {
            return validate(self.full, xml);
        }
        let reused = idle().pop();
        let context = reused.map_or_else(|| self.modules.builtin_context(), Ok);
        let context = context.map_err(|error| plain(error.to_string()))?;
        let verdict = validate(&context, xml);
        idle().push(context);
        verdict
    }
}

fn validate(context: &Context, xml: &str) -> Result<(), Violation> {
    let parsed = DataTree::parse_string(
        context,
        xml,
        DataFormat::XML,
        DataParserFlags::STRICT | DataParserFlags::NO_STATE,
        DataValidationFlags::PRESENT | DataValidationFlags::NO_STATE,
    );
    parsed.map(drop).map_err(|error| Violation {
        message: error.to_string(),
        path: error.path.unwrap_or_default(),
        app_tag: error.apptag,
    })
}

/// Implements a module. A failure is told by libyang's first error: the last only says that it failed.
pub(super) fn load(context: &mut Context, name: &str, features: &[&str]) -> Result<(), String> {
    let mut keep_all = ffi::LY_LOSTORE;
    // SAFETY: the option holds for this thread, and is taken back while `keep_all` is alive.
    let before = unsafe { ffi::ly_temp_log_options(&mut keep_all) };
    let outcome = context.load_module(name, None, features).map(drop);
    let any = context.modules(false).next().expect("libyang has modules of its own").as_raw();
    // SAFETY: the errors are a list that the context owns until it is cleaned, after they are read.
    unsafe {
        ffi::ly_temp_log_options(before);
        let stored = iter::successors(ffi::ly_err_first((*any).ctx).as_ref(), |e| e.next.as_ref());
        let mut errors = stored.filter(|error| error.level == ffi::LY_LOG_LEVEL::LY_LLERR);
        let first = errors.find(|error| !error.msg.is_null()).map(|e| string(e.msg).to_owned());
        ffi::ly_err_clean((*any).ctx, ptr::null_mut());
        outcome.map_err(|last| first.unwrap_or_else(|| last.to_string()))
    }
}

/// A compiled node of a context that is never changed or freed.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Handle {
    context: &'static Context,
    node: usize,
}

impl Eq for Handle {}

impl Handle {
    pub fn new(context: &'static Context, node: &SchemaNode<'static>) -> Self {
        Self { context, node: node.as_raw() as usize }
    }

    /// The canonical form of a value of this leaf.
    pub fn canonical(self, text: &str) -> Result<String, String> {
        let text = CString::new(text).or(Err("it holds a NUL."))?;
        let (node, mut canonical) = (self.node as *const ffi::lysc_node, ptr::null());
        let length = text.count_bytes() as u32;
        // SAFETY: the node is alive, and the text outlives the call. libyang hands out the
        // canonical form as a reference into its dictionary, which we copy and give back.
        unsafe {
            let (no_data, no_type) = (ptr::null(), ptr::null_mut());
            match ffi::lyd_value_validate(
                node,
                text.as_ptr(),
                length,
                no_data,
                no_type,
                &mut canonical,
            ) {
                ffi::LY_ERR::LY_SUCCESS | ffi::LY_ERR::LY_EINCOMPLETE if !canonical.is_null() => {
                    let copy = CStr::from_ptr(canonical).to_string_lossy().into_owned();
                    ffi::lydict_remove((*(*node).module).ctx, canonical);
                    Ok(copy)
                }
                _ => Err(yang5::Error::new(self.context).to_string()),
            }
        }
    }
}

// The functions below read compiled structures of a context that lives for ever, so the slices and
// strings that they return do too.

/// The range of an integer type, or the length of a string type. Empty if it is unrestricted.
pub(super) fn restriction(ty: &SchemaLeafType<'_>, signed: bool) -> Vec<RangeInclusive<i128>> {
    // SAFETY: the base type says which structure this is, and `signed` which union member is set.
    unsafe {
        let range = match ty.base_type() {
            DataValueType::String => (*ty.as_raw().cast::<ffi::lysc_type_str>()).length,
            _ => (*ty.as_raw().cast::<ffi::lysc_type_num>()).range,
        };
        let parts = range.as_ref().map_or(&[][..], |range| sized_array(range.parts));
        let bounds = parts.iter().map(|part| (part.__bindgen_anon_1, part.__bindgen_anon_2));
        bounds
            .map(|(low, high)| match signed {
                true => low.min_64.into()..=high.max_64.into(),
                false => low.min_u64.into()..=high.max_u64.into(),
            })
            .collect()
    }
}

pub(super) fn has_pattern(string: &SchemaLeafType<'_>) -> bool {
    assert_eq!(string.base_type(), DataValueType::String);
    // SAFETY: the type is a string, as asserted.
    unsafe { !(*string.as_raw().cast::<ffi::lysc_type_str>()).patterns.is_null() }
}

pub(super) fn enum_names(enumeration: &SchemaLeafType<'_>) -> Vec<&'static str> {
    assert_eq!(enumeration.base_type(), DataValueType::Enum);
    // SAFETY: the type is an enumeration, as asserted, and each item has a name.
    unsafe {
        let items = sized_array((*enumeration.as_raw().cast::<ffi::lysc_type_enum>()).enums);
        items.iter().map(|item| string(item.name)).collect()
    }
}

/// Unlike yang-rs's `has_default`, this sees a default that comes from the leaf's type.
pub(super) fn has_default(leaf: &SchemaNode<'static>) -> bool {
    assert_eq!(leaf.kind(), SchemaNodeKind::Leaf);
    // SAFETY: the node is a leaf, as asserted.
    unsafe { !(*leaf.as_raw().cast::<ffi::lysc_node_leaf>()).dflt.str_.is_null() }
}

pub(super) fn guard(node: &SchemaNode<'static>) -> Guard {
    // SAFETY: each compiled extension instance points to its definition, and that to its module.
    let extensions = unsafe {
        let definitions = sized_array((*node.as_raw()).exts).iter().map(|instance| &*instance.def);
        definitions.map(|def| (string((*def.module).name), string(def.name))).collect::<Vec<_>>()
    };
    let guards = extensions.into_iter().map(|extension| match extension {
        ("ietf-netconf-acm", "default-deny-all") => Guard::DenyAll,
        ("ietf-netconf-acm", "default-deny-write") => Guard::DenyWrite,
        _ => Guard::None,
    });
    guards.max().unwrap_or(Guard::None)
}

pub(super) fn leafref_target(
    context: &'static Context,
    leaf: &SchemaNode<'static>,
) -> Option<SchemaNode<'static>> {
    // SAFETY: the call takes any node, and returns null or a node of the same context.
    unsafe {
        SchemaNode::from_raw_opt(context, ffi::lysc_node_lref_target(leaf.as_raw()).cast_mut())
    }
}

/// The nodes that the `must` expressions of a node read.
pub(super) fn must_atoms(
    context: &'static Context,
    node: &SchemaNode<'static>,
) -> Vec<SchemaNode<'static>> {
    let (node, mut atoms) = (node.as_raw(), Vec::new());
    // SAFETY: an expression and its prefixes belong to the node. The set holds nodes of the same
    // context, and is ours to free.
    unsafe {
        for must in sized_array(ffi::lysc_node_musts(node)) {
            let (module, mut set) = ((*node).module, ptr::null_mut());
            let status =
                ffi::lys_find_expr_atoms(node, module, must.cond, must.prefixes, 0, &mut set);
            assert_eq!(status, ffi::LY_ERR::LY_SUCCESS, "a compiled expression can be analysed");
            let found =
                (0..(*set).count as usize).map(|at| *(*set).__bindgen_anon_1.snodes.add(at));
            atoms.extend(found.map(|atom| SchemaNode::from_raw(context, atom)));
            ffi::ly_set_free(set, None);
        }
    }
    atoms
}

pub(super) fn deviated_by(module: &SchemaModule<'_>) -> Vec<&'static str> {
    // SAFETY: this is an array of modules of the same context.
    unsafe {
        sized_array((*module.as_raw()).deviated_by).iter().map(|by| string((**by).name)).collect()
    }
}

pub(super) fn identities(module: &SchemaModule<'_>) -> Vec<(&'static str, Vec<String>)> {
    fn derived(base: &ffi::lysc_ident) -> Vec<String> {
        // SAFETY: this is an array of identities of the same context, each with its module.
        unsafe {
            let direct = sized_array(base.derived).iter().map(|identity| &**identity);
            let name = |of: &ffi::lysc_ident| [(*of.module).name, of.name].map(|s| string(s));
            direct.flat_map(|it| derived(it).into_iter().chain([name(it).join(":")])).collect()
        }
    }
    // SAFETY: this is an array of identities, each with a name.
    unsafe {
        let identities = sized_array((*module.as_raw()).identities).iter();
        identities.map(|identity| (string(identity.name), derived(identity))).collect()
    }
}

/// # Safety
/// `first` is null, or one of libyang's sized arrays, which keep their length in front.
unsafe fn sized_array<T>(first: *const T) -> &'static [T] {
    if first.is_null() {
        return &[];
    }
    // SAFETY: as the caller promised.
    unsafe { slice::from_raw_parts(first, *first.cast::<u64>().sub(1) as usize) }
}

/// # Safety
/// `text` is a string in a context's dictionary.
unsafe fn string(text: *const c_char) -> &'static str {
    // SAFETY: as the caller promised.
    unsafe { CStr::from_ptr(text) }.to_str().unwrap_or_default()
}
