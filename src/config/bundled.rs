//! The libraries that are embedded in the binary.

use super::library::{Files, MAIN};

pub struct Bundled {
    pub name: &'static str,
    resource: &'static str,
    /// What its folder has under `files/`, which become `files` that are not templates.
    files: &'static [(&'static str, &'static str)],
}

macro_rules! bundled {
    ($($name:literal: [$($file:literal),*],)*) => {
        &[$(Bundled {
            name: $name,
            resource: include_str!(concat!("../../libraries/", $name, "/library.yaml")),
            files: &[$(($file, include_str!(concat!("../../libraries/", $name, "/files/", $file)))),*],
        }),*]
    };
}

pub const BUNDLED: &[Bundled] = bundled! {
    "base": [
        "access.lua", "certificates.lua", "external.lua", "limits.lua", "passwords.lua",
        "policy.lua", "relay.lua", "responses.lua", "steps.lua", "text.lua"
    ],
    "gateway": ["gateway.lua"],
    "ingress": [],
    "ssl": [],
    "nginx": [],
    "haproxytech": [],
    "haproxy-ingress": [],
};

pub fn find(name: &str) -> Option<&'static Bundled> {
    BUNDLED.iter().find(|bundled| bundled.name == name)
}

impl Bundled {
    pub fn files(&self) -> Files {
        let files = self.files.iter().map(|(name, text)| (format!("files/{name}"), *text));
        let all = files.chain([(MAIN.to_owned(), self.resource)]);
        all.map(|(path, text)| (path, text.to_owned())).collect()
    }
}
