//! Why a request was refused, in the terms of RFC 6241 appendix A.

use std::fmt::{self, Display};

use super::tree::Path;

/// The most faults that one reply lists.
pub const MAX_ERRORS: usize = 100;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Tag {
    InUse,
    InvalidValue,
    TooBig,
    MissingAttribute,
    BadAttribute,
    UnknownAttribute,
    MissingElement,
    BadElement,
    UnknownElement,
    UnknownNamespace,
    AccessDenied,
    LockDenied,
    ResourceDenied,
    DataExists,
    DataMissing,
    OperationNotSupported,
    OperationFailed,
    MalformedMessage,
}

/// The layer at which an error happened: `error-type`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Layer {
    Rpc,
    Protocol,
    Application,
}

/// One `rpc-error`.
#[derive(Clone, Debug, PartialEq)]
pub struct Error {
    pub layer: Layer,
    pub tag: Tag,
    pub app_tag: Option<String>,
    pub path: Option<Path>,
    pub message: String,
    /// The elements of `error-info`.
    pub info: Vec<(&'static str, String)>,
    /// Where the fault is in the text that was read, for those who read a file.
    pub line: Option<usize>,
}

/// One or more errors.
#[derive(Clone, Debug, PartialEq)]
pub struct Errors(pub Vec<Error>);

pub type Result<T, E = Errors> = std::result::Result<T, E>;

impl Tag {
    pub fn name(self) -> &'static str {
        match self {
            Self::InUse => "in-use",
            Self::InvalidValue => "invalid-value",
            Self::TooBig => "too-big",
            Self::MissingAttribute => "missing-attribute",
            Self::BadAttribute => "bad-attribute",
            Self::UnknownAttribute => "unknown-attribute",
            Self::MissingElement => "missing-element",
            Self::BadElement => "bad-element",
            Self::UnknownElement => "unknown-element",
            Self::UnknownNamespace => "unknown-namespace",
            Self::AccessDenied => "access-denied",
            Self::LockDenied => "lock-denied",
            Self::ResourceDenied => "resource-denied",
            Self::DataExists => "data-exists",
            Self::DataMissing => "data-missing",
            Self::OperationNotSupported => "operation-not-supported",
            Self::OperationFailed => "operation-failed",
            Self::MalformedMessage => "malformed-message",
        }
    }
}

impl Error {
    /// A fault in the data.
    pub fn application(tag: Tag, message: impl Into<String>) -> Self {
        let (layer, message) = (Layer::Application, message.into());
        Self { layer, tag, message, app_tag: None, path: None, info: Vec::new(), line: None }
    }

    /// A fault in an operation or its parameters.
    pub fn protocol(tag: Tag, message: impl Into<String>) -> Self {
        Self { layer: Layer::Protocol, ..Self::application(tag, message) }
    }

    /// A fault in the message around the operation.
    pub fn rpc(tag: Tag, message: impl Into<String>) -> Self {
        Self { layer: Layer::Rpc, ..Self::application(tag, message) }
    }

    pub fn at(self, path: Path) -> Self {
        Self { path: Some(path), ..self }
    }

    pub fn with_app_tag(self, app_tag: &str) -> Self {
        Self { app_tag: Some(app_tag.into()), ..self }
    }

    pub fn with_info(mut self, element: &'static str, text: impl Display) -> Self {
        self.info.push((element, format!("{text:.200}")));
        self
    }
}

impl Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        match &self.path {
            Some(path) if !path.0.is_empty() => write!(f, "{path}: {}", self.message),
            _ => f.write_str(&self.message),
        }
    }
}

impl Errors {
    /// Success if there are none.
    pub fn check(mut errors: Vec<Error>) -> Result<()> {
        errors.truncate(MAX_ERRORS);
        if errors.is_empty() { Ok(()) } else { Err(Self(errors)) }
    }
}

impl From<Error> for Errors {
    fn from(error: Error) -> Self {
        Self(vec![error])
    }
}

impl Display for Errors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Error::to_string).collect::<Vec<_>>().join("\n"))
    }
}

impl std::error::Error for Errors {}
