//! Finds the IETF protocol modules to embed, and links what the bundled libyang may need.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::{env, fs, process};

/// These are the IETF's, so they come from the system and not from this repository.
const IETF_MODULES: [(&str, &str); 7] = [
    ("ietf-netconf", "2011-06-01"),
    ("ietf-netconf-acm", "2018-02-14"),
    ("ietf-netconf-monitoring", "2010-10-04"),
    ("ietf-netconf-nmda", "2019-01-07"),
    ("ietf-netconf-notifications", "2012-02-06"),
    ("ietf-netconf-with-defaults", "2011-06-01"),
    ("ietf-origin", "2018-02-14"),
];

const SYSTEM_DIRS: [&str; 3] = [
    "/usr/share/yuma/modules/ietf",
    "/usr/share/yang/modules/ietf",
    "/usr/local/share/yang/modules/ietf",
];

fn main() {
    println!("cargo:rerun-if-env-changed=TINCT_IETF_YANG_DIR");
    let dirs: Vec<PathBuf> = match env::var_os("TINCT_IETF_YANG_DIR") {
        Some(dir) => vec![dir.into()],
        None => SYSTEM_DIRS.iter().map(PathBuf::from).collect(),
    };
    let mut table = String::from("[\n");
    for (name, revision) in IETF_MODULES {
        let Some(file) = find(&dirs, name, revision) else {
            eprintln!(
                "error: the YANG module {name}@{revision} is not in {dirs:?}.\n\
                 Install Debian's package libyuma-base, or set TINCT_IETF_YANG_DIR to a folder \
                 that holds it (the pyang wheel has one)."
            );
            process::exit(1);
        };
        println!("cargo:rerun-if-changed={}", file.display());
        writeln!(table, "({name:?}, include_str!({file:?})),").expect("a String accepts writes");
    }
    let out = PathBuf::from(env::var_os("OUT_DIR").expect("cargo sets OUT_DIR"));
    fs::write(out.join("ietf_modules.rs"), table + "]").expect("OUT_DIR is writable");

    // libyang uses xxHash whenever it finds the header, but its -sys crate never links it.
    let prefixes = ["/usr", "/usr/local", "/opt/local"];
    if prefixes.iter().any(|prefix| Path::new(prefix).join("include/xxhash.h").exists()) {
        println!("cargo:rustc-link-lib=xxhash");
    }
}

fn find(dirs: &[PathBuf], name: &str, revision: &str) -> Option<PathBuf> {
    let names = [format!("{name}@{revision}.yang"), format!("{name}.yang")];
    dirs.iter()
        .flat_map(|dir| names.iter().map(|name| dir.join(name)))
        .find(|file| fs::read_to_string(file).is_ok_and(|text| text.contains(revision)))
        .and_then(|file| file.canonicalize().ok())
}
