//! The bundled libraries, and how libraries merge beneath a resource.

use std::collections::BTreeMap;

use super::{Layer, Output, Source, Spec, settings};
use crate::diagnostic::Diagnostic;
use crate::yaml;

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

/// The libraries that `layer` names, each after those that it needs, and each once.
pub fn resolve(layer: &Layer) -> Result<Vec<(String, Layer)>, Diagnostic> {
    fn visit(layer: &Layer, found: &mut Vec<(String, Layer)>) -> Result<(), Diagnostic> {
        for (index, name) in layer.spec.libraries.iter().enumerate() {
            if found.iter().any(|(seen, _)| seen == name) {
                continue;
            }
            let Some(bundled) = BUNDLED.iter().find(|bundled| bundled.name == name) else {
                return Err(Diagnostic::new(format!("there is no library `{name}`"))
                    .at(layer.field.child(&["libraries", &index.to_string()]).place())
                    .suggest(name, BUNDLED.iter().map(|bundled| bundled.name)));
            };
            let file = yaml::File::new(format!("libraries/{name}/library.yaml"), bundled.resource);
            let mut library = Layer::from_file(file)?;
            for (file, text) in bundled.files {
                let template = Source::verbatim(&format!("libraries/{name}/files/{file}"), text);
                library
                    .spec
                    .files
                    .insert((*file).to_owned(), Output { template, post_processing: vec![] });
            }
            for (_, source) in super::layer::sources(&mut library.spec) {
                source.in_library = true;
            }
            visit(&library, found)?;
            found.push((name.clone(), library));
        }
        Ok(())
    }
    let mut found = Vec::new();
    visit(layer, &mut found)?;
    Ok(found)
}

/// Adds the libraries' entries to `own`, wherever it has none of that name.
pub fn merge(own: &mut Spec, libraries: &[(String, Layer)]) -> Result<(), Diagnostic> {
    macro_rules! merge_named {
        ($($field:ident: $name:literal),*) => {$(
            let entries = libraries.iter().flat_map(|library| {
                library.1.spec.$field.iter().map(move |(key, value)| (library, key, value))
            });
            adopt(&mut own.$field, entries, $name)?;
        )*};
    }
    merge_named!(
        settings: "settings",
        watched_resources: "watchedResources",
        template_snippets: "templateSnippets",
        maps: "maps",
        files: "files",
        ssl_certificates: "sslCertificates",
        k8s_resources: "k8sResources"
    );
    let mut configs = libraries.iter().filter(|(_, layer)| layer.spec.haproxy_config.is_some());
    if own.haproxy_config.is_none()
        && let Some((first, layer)) = configs.next()
    {
        if let Some(second) = configs.next() {
            return Err(clash(first, second, &["haproxyConfig"]));
        }
        own.haproxy_config = layer.spec.haproxy_config.clone();
    }
    for (_, Layer { spec, .. }) in libraries.iter().rev() {
        let context = &mut own.templating_settings.extra_context;
        settings::fill(context, &spec.templating_settings.extra_context);
        own.watched_resources_ignore_fields
            .extend_from_slice(&spec.watched_resources_ignore_fields);
    }
    Ok(())
}

fn adopt<'a, T: Clone + PartialEq + 'a>(
    own: &mut BTreeMap<String, T>,
    entries: impl Iterator<Item = (&'a (String, Layer), &'a String, &'a T)>,
    group: &str,
) -> Result<(), Diagnostic> {
    let mut adopted: BTreeMap<&str, (&str, &T)> = BTreeMap::new();
    for (library, key, value) in entries.filter(|(_, key, _)| !own.contains_key(*key)) {
        match adopted.insert(key, (&library.0, value)) {
            // Two libraries may need the very same watch.
            Some((_, earlier)) if group == "watchedResources" && earlier == value => {}
            Some((first, _)) => return Err(clash(first, library, &[group, key])),
            None => {}
        }
    }
    own.extend(adopted.into_iter().map(|(key, (_, value))| (key.to_owned(), value.clone())));
    Ok(())
}

fn clash(first: &str, (second, layer): &(String, Layer), steps: &[&str]) -> Diagnostic {
    let name = steps.join(".");
    Diagnostic::new(format!("the libraries `{first}` and `{second}` both define `{name}`"))
        .at(layer.field.child(steps).place())
        .hint("drop one of them, or define it in the resource, which wins over both")
}
