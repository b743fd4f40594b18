//! Writes `docs/annotations.md` from the tables, and holds the libraries' tests to them.

use std::fs;
use std::path::{Path, PathBuf};

use super::{Class, Key, VENDORS, Vendor};

const CLASSES: [&str; 4] = ["supported", "different", "needless", "unsupported"];

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

/// Its place in `CLASSES`, and what has to be said of it.
fn class(key: &Key) -> (usize, &'static str) {
    match key.class {
        Class::Supported => (0, ""),
        Class::Different(how) => (1, how),
        Class::Needless(why) => (2, why),
        Class::Unsupported(why) => (3, why),
    }
}

/// Keys that share a note share a row.
fn table(vendor: &Vendor) -> String {
    let mut keys: Vec<_> = vendor.keys().collect();
    keys.sort_by_key(|key| (class(key).0, key.name));
    let mut rows: Vec<((usize, &str), Vec<String>)> = Vec::new();
    for key in keys {
        let can_close = key.guards || (key.guards_if)("deny");
        let name = format!("`{}`{}", key.name, if can_close { " †" } else { "" });
        match rows.iter_mut().find(|(same, _)| *same == class(key)) {
            Some((_, names)) => names.push(name),
            None => rows.push((class(key), vec![name])),
        }
    }
    let Vendor { library, prefix, .. } = vendor;
    let mut text =
        format!("\n### {library}\n\n`{prefix}`\n\n| Keys | Class | Note |\n|---|---|---|\n");
    for ((class, note), names) in rows {
        text += &format!(
            "| {} | {} | {} |\n",
            names.join(", "),
            CLASSES[class],
            note.replace('|', "\\|")
        );
    }
    text
}

fn manual() -> String {
    let mut text = include_str!("manual.md").to_owned();
    text +=
        "\n| Library | Supported | Different | Needless | Unsupported |\n|---|---|---|---|---|\n";
    for vendor in VENDORS {
        let count = |n| vendor.keys().filter(|key| class(key).0 == n).count().to_string();
        text += &format!(
            "| [{0}](#{0}) | {1} |\n",
            vendor.library,
            [0, 1, 2, 3].map(count).join(" | ")
        );
    }
    text + &VENDORS.iter().map(table).collect::<String>()
}

#[test]
fn the_page_is_current() {
    let path = in_checkout("docs/annotations.md");
    if std::env::var_os("BOWLINE_WRITE_DOCS").is_some() {
        fs::write(&path, manual()).unwrap();
    }
    assert!(
        fs::read_to_string(path).unwrap_or_default() == manual(),
        "docs/annotations.md is stale; run BOWLINE_WRITE_DOCS=1 cargo test --lib annotations::manual"
    );
}

#[test]
fn no_key_is_listed_twice() {
    for vendor in VENDORS {
        let mut seen = std::collections::BTreeSet::new();
        vendor.keys().for_each(|key| assert!(seen.insert(key.name), "{}", key.name));
    }
}

#[test]
fn every_key_that_works_is_used_in_its_librarys_tests() {
    let mut missing = Vec::new();
    for vendor in VENDORS {
        let files = fs::read_dir(in_checkout("libraries").join(vendor.library)).unwrap().flatten();
        let suites = files.filter(|file| file.file_name().to_string_lossy().starts_with("tests"));
        let text: String = suites.map(|file| fs::read_to_string(file.path()).unwrap()).collect();
        let working = vendor.keys().filter(|key| class(key).0 < 2);
        let written = working.map(|key| format!("{}{}:", vendor.prefix, key.name));
        missing.extend(written.filter(|annotation| !text.contains(annotation)));
    }
    assert!(missing.is_empty(), "no test uses {missing:#?}");
}
