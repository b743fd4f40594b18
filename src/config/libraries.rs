//! Which libraries a resource uses, and how they merge beneath it.

use std::collections::BTreeMap;

use super::library::{Lack, Library, needs_of};
use super::{Layer, LibraryStatus, Spec, bundled, settings};
use crate::diagnostic::Diagnostic;
use crate::hash;

/// Those that `layer` names and that are not bundled, as they are now.
pub fn describe(layer: &Layer) -> Result<Vec<LibraryStatus>, Lack> {
    Ok(statuses(layer, &needs_of(layer)?))
}

pub(super) fn statuses(layer: &Layer, own: &BTreeMap<String, Library>) -> Vec<LibraryStatus> {
    let status = |(reference, library): (&String, &Library)| {
        let artifact = layer.artifacts.get(&layer.spec.catalog.expand(reference));
        let texts =
            || library.flatten().into_iter().flat_map(|(path, text)| [path, "\0".into(), text]);
        LibraryStatus {
            reference: reference.clone(),
            name: library.name.clone(),
            version: library.version.clone(),
            digest: artifact.map(|artifact| artifact.digest.clone()),
            checksum: artifact.is_none().then(|| format!("{:016x}", hash::number(texts()))),
        }
    };
    own.iter().map(status).collect()
}

/// The libraries that `layer` names, each after those that it needs, and each once. `own` holds
/// those that are not bundled, and one with a bundled library's name takes its place.
pub(super) fn resolve(
    layer: &Layer,
    own: &BTreeMap<String, Library>,
) -> Result<Vec<(String, Layer)>, Diagnostic> {
    let mut order = Order { own, chain: Vec::new(), found: Vec::new() };
    order.visit(layer, own)?;
    Ok(order
        .found
        .into_iter()
        .map(|library| (library.name.clone(), library.into_layer()))
        .collect())
}

struct Order<'a> {
    own: &'a BTreeMap<String, Library>,
    chain: Vec<String>,
    found: Vec<Library>,
}

impl Order<'_> {
    fn visit(
        &mut self,
        layer: &Layer,
        needs: &BTreeMap<String, Library>,
    ) -> Result<(), Diagnostic> {
        for (index, reference) in layer.spec.libraries.iter().enumerate() {
            let place = || layer.field.child(&["libraries", &index.to_string()]).place();
            let stand_in = || Library::find(self.own, reference);
            let library = match needs.get(reference).or_else(stand_in) {
                Some(library) => library.clone(),
                None if self.found.iter().any(|library| library.name == *reference) => continue,
                None => {
                    Library::bundled(bundled::find(reference).ok_or_else(|| unknown(reference))?)?
                }
            };
            if let Some(other) = self.found.iter().find(|other| other.name == library.name) {
                if other.flatten() == library.flatten() {
                    continue;
                }
                let (name, first, second) = (&library.name, &other.label, &library.label);
                return Err(Diagnostic::new(format!(
                    "{first} and {second} are both `{name}`, and differ"
                ))
                .at(place())
                .hint("use one version of it everywhere"));
            }
            library.refuse_cycle(&self.chain).map_err(|error| error.at(place()))?;
            self.chain.push(library.name.clone());
            self.visit(&library.layer, &library.needs)?;
            self.chain.pop();
            self.found.push(library);
        }
        Ok(())
    }
}

pub fn unknown(reference: &str) -> Diagnostic {
    Diagnostic::new(format!("there is no library `{reference}`"))
        .suggest(reference, bundled::BUNDLED.iter().map(|bundled| bundled.name))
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
