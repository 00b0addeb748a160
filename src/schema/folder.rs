//! Modules that a user keeps in a folder, as `NAME.yang` or `NAME@REVISION.yang`.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, io};

use super::modules::is_embedded;

/// Only the files that are asked for are read, so a folder may hold any others.
pub struct Folder {
    files: BTreeMap<String, Vec<PathBuf>>,
    /// Each module's revision to take, of several.
    preferred: &'static [(&'static str, &'static str)],
}

pub struct ModuleFile {
    pub name: String,
    /// Empty if the module has none.
    pub revision: String,
    pub path: PathBuf,
    pub text: String,
}

#[derive(Debug, thiserror::Error)]
pub enum FolderError {
    #[error("cannot read {path}: {cause}")]
    Unreadable { path: PathBuf, cause: io::Error },
    #[error("{path} is not the YANG module {name}")]
    NotTheModule { path: PathBuf, name: String },
    #[error("{path} imports {name}, which is not in that folder")]
    MissingImport { path: PathBuf, name: String },
}

impl Folder {
    pub fn open(
        dir: &Path,
        preferred: &'static [(&'static str, &'static str)],
    ) -> Result<Self, FolderError> {
        let unreadable = |cause| FolderError::Unreadable { path: dir.into(), cause };
        let mut files = BTreeMap::<_, Vec<_>>::new();
        for entry in fs::read_dir(dir).map_err(unreadable)? {
            let path = entry.map_err(unreadable)?.path();
            let stem = path.file_name().and_then(|name| name.to_str()?.strip_suffix(".yang"));
            if let Some(name) = stem.and_then(|stem| stem.split('@').next()) {
                files.entry(name.to_owned()).or_default().push(path.clone());
            }
        }
        Ok(Self { files, preferred })
    }

    /// A module and then all that it imports and the binary lacks. Empty if it is not here.
    pub fn with_imports(&self, name: &str) -> Result<Vec<ModuleFile>, FolderError> {
        let mut found = Vec::from_iter(self.read(name)?);
        let mut next = 0;
        while let Some(importer) = found.get(next) {
            let path = importer.path.clone();
            let imports: Vec<_> = arguments(&importer.text, "import").map(String::from).collect();
            for name in imports {
                if !is_embedded(&name) && found.iter().all(|file| file.name != name) {
                    let file = self.read(&name)?;
                    found
                        .push(file.ok_or(FolderError::MissingImport { path: path.clone(), name })?);
                }
            }
            next += 1;
        }
        Ok(found)
    }

    /// The preferred revision, or else the newest.
    fn read(&self, name: &str) -> Result<Option<ModuleFile>, FolderError> {
        let paths = self.files.get(name).into_iter().flatten();
        let files: Vec<_> = paths.map(|path| read(name, path)).collect::<Result<_, _>>()?;
        let rank = |file: &ModuleFile| {
            let is_preferred = self.preferred.iter().any(|it| *it == (name, &file.revision));
            (is_preferred, file.revision.clone())
        };
        Ok(files.into_iter().max_by_key(rank))
    }
}

fn read(name: &str, path: &Path) -> Result<ModuleFile, FolderError> {
    let text = fs::read_to_string(path);
    let text = text.map_err(|cause| FolderError::Unreadable { path: path.into(), cause })?;
    // libyang takes a C string, and get-schema puts the text into XML.
    let is_text = !text.contains(|c: char| c.is_ascii_control() && !c.is_ascii_whitespace());
    if !is_text || !tokens(&text).take(2).eq(["module", name]) {
        return Err(FolderError::NotTheModule { path: path.into(), name: name.into() });
    }
    let revision = arguments(&text, "revision").max().unwrap_or_default().into();
    Ok(ModuleFile { name: name.into(), revision, path: path.into(), text })
}

/// The arguments of a module's own statements with this keyword. libyang reads them too, but says
/// nothing about a module that it cannot load.
fn arguments<'a>(text: &'a str, keyword: &'a str) -> impl Iterator<Item = &'a str> {
    let (mut depth, mut before) = (0_isize, ["", ""]);
    tokens(text).filter(move |token| {
        let wanted = depth == 1 && matches!(before, ["{" | "}" | ";", it] if it == keyword);
        depth += isize::from(*token == "{") - isize::from(*token == "}");
        before = [before[1], token];
        wanted
    })
}

/// RFC 7950 section 6.1. A quoted string loses its quotes, unless it would pass for punctuation.
fn tokens(mut rest: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        loop {
            rest = rest.trim_start();
            rest = match rest.get(..2) {
                Some("//") => rest.split_once('\n')?.1,
                Some("/*") => rest[2..].split_once("*/")?.1,
                _ => break,
            };
        }
        let mut escaped = false;
        let closes = |c| {
            let closes = c == '"' && !escaped;
            escaped = c == '\\' && !escaped;
            closes
        };
        let length = match rest.chars().next()? {
            '{' | '}' | ';' => 1,
            '\'' => rest[1..].find('\'')? + 2,
            '"' => rest[1..].find(closes)? + 2,
            _ => rest.find(|c: char| c.is_whitespace() || "{};".contains(c))?,
        };
        let token;
        (token, rest) = rest.split_at(length);
        Some(if token.len() > 3 { token.trim_matches(['"', '\'']) } else { token })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_statements_of_the_module_itself_count() {
        let text = r#"// import no;
            module "mod" { import one{prefix a;} /* import no; */ description "\"; import no; \\";
              contact '{'; reference import; import 'two' { prefix b; }
              container c { x:y z { import no; } } revision 2020-01-01; }"#;
        assert!(arguments(text, "import").eq(["one", "two"]));
        assert!(arguments(text, "revision").eq(["2020-01-01"]));
        (0..text.len()).for_each(|end| assert!(arguments(&text[..end], "import").count() <= 2));
    }

    #[test]
    fn the_preferred_revision_is_taken_before_the_newest() {
        let dir = tempfile::tempdir().unwrap();
        for (file, text) in [
            ("a@2001-01-01", "module a { import b; import ietf-yang-types; revision 2001-01-01; }"),
            ("a@2002-01-01", "module a { revision 2002-01-01; }"),
            ("b@2001-01-01", "module b { revision 2001-01-01; }"),
            ("b", "module b { import a; revision 2003-01-01; revision 2001-01-01; }"),
            ("unused", "\0"),
        ] {
            fs::write(dir.path().join(format!("{file}.yang")), text).unwrap();
        }
        let folder = Folder::open(dir.path(), &[("a", "2001-01-01")]).unwrap();
        let files = folder.with_imports("a").unwrap();
        let found: Vec<_> = files.iter().map(|file| (&*file.name, &*file.revision)).collect();
        assert_eq!(found, [("a", "2001-01-01"), ("b", "2003-01-01")]);
        assert!(folder.with_imports("c").unwrap().is_empty());
        assert!(matches!(folder.with_imports("unused"), Err(FolderError::NotTheModule { .. })));
    }
}
