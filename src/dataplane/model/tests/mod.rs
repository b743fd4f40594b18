mod calls;
mod emitted;
mod meaning;
mod specification;

use std::path::{Path, PathBuf};

use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::haproxy::Version;
use crate::plan::{self, Facts, Plan};

fn in_checkout(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn plan(old: &str, new: &str) -> Plan {
    let [old, new] = [old, new].map(|text| {
        let mut bundle = Bundle::default();
        bundle.files.insert(CONFIG.into(), Document::new(Kind::Config, text));
        bundle
    });
    plan::plan(&old, &new, &Facts::of(&old, Version::LATEST)).unwrap()
}
