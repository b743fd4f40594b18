//! The commands that only look: `list`, `inspect` and `diff`.

use std::collections::BTreeSet;
use std::fmt::Write;
use std::time::Duration;

use serde_json::json;
use similar::TextDiff;

use super::{Answer, OWN_VERSION, Shelf, is_folder};
use crate::catalog::{Entry, Reference, Result, names};
use crate::cli::table::table;
use crate::config::bundled::BUNDLED;
use crate::config::library::Files;
use crate::secret::hide_in_source;

impl Shelf {
    pub(super) fn list(&self, name: Option<String>) -> Result<Answer> {
        let mut entries = self.layout.entries()?;
        entries.sort_by_cached_key(|entry| (entry.reference.repository(), names::rank(entry)));
        for bundled in BUNDLED {
            let reference = format!("{}:{OWN_VERSION}", bundled.name).parse()?;
            entries.push(Entry {
                reference,
                digest: String::new(),
                version: Some(OWN_VERSION.into()),
            });
        }
        if let Some(name) = name.as_deref().map(str::parse::<Reference>).transpose()? {
            let remote = names::remote(&name, &self.access.settings.aliases)?;
            entries.retain(|entry| names::is_meant(&name, remote.as_ref(), entry));
        }
        let rows = entries.iter().map(|Entry { reference, digest, version }| {
            let digest = if digest.is_empty() {
                "bundled".into()
            } else {
                digest.chars().take(19).collect()
            };
            let [tag, version] =
                [&reference.tag, version].map(|text| text.clone().unwrap_or_default());
            [reference.repository(), tag, version, digest]
        });
        let json = entries.iter().map(|Entry { reference, digest, version }| {
            json!({
                "name": reference.repository(), "tag": reference.tag, "version": version,
                "digest": Some(digest).filter(|digest| !digest.is_empty()), "bundled": digest.is_empty(),
            })
        });
        Ok(Answer::new(table(["NAME", "TAG", "VERSION", "DIGEST"], rows), json.collect()))
    }

    pub(super) fn inspect(&self, name: &str) -> Result<Answer> {
        let (reference, artifact) = self.get(name)?;
        let (library, size) =
            (&artifact.library, artifact.contents().map(|(_, bytes)| bytes.len()).sum::<usize>());
        let (spec, files) = (&library.layer.spec, library.flatten());
        let description = library.layer.metadata["description"].as_str();
        let json = json!({
            "reference": reference.to_string(), "name": library.name, "version": artifact.version,
            "digest": artifact.digest, "size": size, "description": description, "needs": spec.libraries,
            "watches": spec.watched_resources, "settings": spec.settings, "files": Vec::from_iter(files.keys()),
        });
        let watches = spec
            .watched_resources
            .values()
            .map(|one| format!("{} ({})", one.resources, one.api_version));
        let mut text = String::new();
        for (name, value) in [
            ("Reference", reference.to_string()),
            ("Version", artifact.version.clone()),
            ("Digest", artifact.digest.clone()),
            ("Size", format!("{size} bytes")),
            ("Description", description.unwrap_or_default().to_owned()),
            ("Needs", spec.libraries.join(", ")),
            ("Watches", Vec::from_iter(watches).join(", ")),
            ("Files", Vec::from_iter(files.into_keys()).join(", ")),
        ] {
            if !value.is_empty() {
                let _ = writeln!(text, "{name:12} {value}");
            }
        }
        if !spec.settings.is_empty() {
            let rows = json["settings"].as_object().into_iter().flatten().map(|(name, setting)| {
                let word = |field: &str| setting[field].as_str().unwrap_or_default().to_owned();
                [name.clone(), word("type"), setting["default"].to_string(), word("description")]
            });
            text += &format!("\n{}", table(["SETTING", "TYPE", "DEFAULT", "MEANING"], rows));
        }
        Ok(Answer::new(text, json))
    }

    pub(super) fn diff(&self, old: &str, new: &str) -> Result<Answer> {
        let files = |name: &str| -> Result<Files> {
            let library = match is_folder(name) {
                true => self.read_folder(name.as_ref())?.0,
                false => self.get(name)?.1.library,
            };
            Ok(library.flatten())
        };
        let (before, after) = (files(old)?, files(new)?);
        let paths: BTreeSet<_> = before.keys().chain(after.keys()).collect();
        let changed = paths.into_iter().filter(|path| before.get(*path) != after.get(*path));
        Ok(Answer::all(changed.map(|path| {
            let (change, texts) = match (before.get(path), after.get(path)) {
                (Some(before), Some(after)) => ("changed", [&**before, after]),
                (Some(before), None) => ("removed", [&**before, ""]),
                (None, after) => ("added", ["", after.map_or("", String::as_str)]),
            };
            // Whole, since a hunk could begin in the middle of a key.
            let [before, after] = texts.map(hide_in_source);
            let lines =
                TextDiff::configure().timeout(Duration::from_secs(2)).diff_lines(&before, &after);
            let lines = lines.unified_diff().to_string();
            let json = json!({"path": path, "change": change, "diff": lines});
            Answer { text: format!("{change} {path}\n{lines}"), json, is_bad_news: true }
        })))
    }
}
