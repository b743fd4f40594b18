//! What is refused, with the catalog left as it was.

use std::collections::BTreeMap;

use serde_json::{Value, json};
use tar::{EntryType, Header};

use super::user::{User, contents};
use super::using;
use crate::rig::*;

/// With no check of the names.
fn tar<'a>(entries: impl IntoIterator<Item = (&'a str, EntryType, &'a [u8])>) -> Vec<u8> {
    let mut builder = tar::Builder::new(Vec::new());
    for (name, kind, content) in entries {
        let mut header = Header::new_gnu();
        header.as_old_mut().name[..name.len()].copy_from_slice(name.as_bytes());
        header.set_entry_type(kind);
        header.set_size(content.len() as u64);
        header.set_cksum();
        builder.append(&header, content).unwrap();
    }
    builder.into_inner().unwrap()
}

fn archive(files: &BTreeMap<String, Vec<u8>>) -> Vec<u8> {
    tar(files.iter().map(|(name, bytes)| (&**name, EntryType::Regular, &**bytes)))
}

/// An archive whose digests are all right, around this layer, after an edit to its manifest.
fn forged(layer: Vec<u8>, edit: impl Fn(Value) -> Value) -> Vec<u8> {
    let mut files = BTreeMap::new();
    let mut put = |kind: &str, bytes: Vec<u8>| {
        let sum = ring::digest::digest(&ring::digest::SHA256, &bytes);
        let hex: String = sum.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        let described =
            json!({"mediaType": kind, "digest": format!("sha256:{hex}"), "size": bytes.len()});
        files.insert(format!("blobs/sha256/{hex}"), bytes);
        described
    };
    let config = put(
        "application/vnd.bowline.library.config.v1+json",
        br#"{"name":"a","version":"1.0.0"}"#.into(),
    );
    let layer = put("application/vnd.bowline.library.layer.v1.tar", layer);
    let manifest = edit(json!({"schemaVersion": 2, "config": config, "layers": [layer]}));
    let manifest = put("application/vnd.oci.image.manifest.v1+json", manifest.to_string().into());
    files.insert(
        "index.json".into(),
        json!({"schemaVersion": 2, "manifests": [manifest]}).to_string().into(),
    );
    archive(&files)
}

#[test]
fn a_damaged_or_hostile_archive_is_refused() {
    let (author, user) = (User::new(), User::new());
    user.build("kept", "1.0.0", "");
    author.build("first", "1.0.0", "");
    author.build("second", "1.0.0", "genuine");
    let mut files = contents(&author.catalog());
    let whole = archive(&files);
    let layer = files.values_mut().find(|bytes| String::from_utf8_lossy(bytes).contains("genuine"));
    layer.unwrap()[512] ^= 1;

    let main = |needs: &str| {
        format!(
            "{{kind: HAProxyTemplateConfig, metadata: {{name: a}}, spec: {{libraries: [{needs}]}}}}"
        )
    };
    let (plain, needy) = (main(""), main("/etc"));
    let layer = |name, kind| {
        tar([("library.yaml", EntryType::Regular, plain.as_bytes()), (name, kind, b"")])
    };
    let (sound, same) = (|| layer("files/a", EntryType::Regular), |manifest| manifest);
    for (bytes, cause) in [
        (archive(&files), "second|a blob has the digest"),
        (whole[..whole.len() / 2].to_vec(), "truncated"),
        (whole[..whole.len() - 1024].to_vec(), "truncated|has no"),
        (Vec::new(), "not a whole tar archive"),
        (tar([("../index.json", EntryType::Regular, &b"{}"[..])]), "escapes its folder"),
        (forged(layer("files/../../a", EntryType::Regular), same), "escapes its folder"),
        (forged(layer("/etc/a", EntryType::Regular), same), "escapes its folder"),
        (forged(layer("files/a", EntryType::Symlink), same), "is a link"),
        (forged(layer("library.yaml", EntryType::Regular), same), "is there twice"),
        (
            forged(tar([("library.yaml", EntryType::Regular, needy.as_bytes())]), same),
            "does not hold it",
        ),
        (forged(sound(), |m| m.with("layers/0/size", 1 << 30)), "over the limit of 8 MiB"),
        (
            forged(sound(), |m| m.with("layers/0/digest", "sha256:../../index.json")),
            "no SHA-256 digest",
        ),
        (
            forged(sound(), |m| {
                m.with("config/mediaType", "application/vnd.cncf.helm.config.v1+json")
            }),
            "no bowline library.*helm",
        ),
    ] {
        user.write("given.tar", bytes);
        user.fails("catalog load given.tar", 1, &format!("(?s)^error: .*(?:{cause}).*hint: "));
    }
    user.write("given.tar", forged(sound(), same));
    user.ok("catalog load given.tar");
    assert_eq!(user.held(), ["a:1.0.0", "kept:1.0.0"]);
}

#[test]
fn a_folder_that_is_no_sound_library_is_refused() {
    let user = User::new();
    user.build("kept", "1.0.0", "");
    user.library("a", "", &["../b"]);
    user.library("b", "", &["../a"]);
    user.fails("catalog build a", 1, "make a cycle: a needs b needs a");
    user.library("kept", "", &["kept:1.0.0"]);
    user.fails("catalog build kept --version 2.0.0", 1, "make a cycle: kept needs kept");
    user.library("a", "", &["../absent"]);
    user.fails("catalog build a", 1, "a/library.yaml:1: cannot read the library");
    user.library("a", &"x".repeat(9 << 20), &[]);
    user.fails("catalog build a", 1, "a.txt: with this file the library is over 8 MiB");
    user.library("a", "\0", &[]);
    user.fails("catalog build a", 1, "a.txt:1: this is not UTF-8 text");
    user.library("a", "", &[]);
    std::os::unix::fs::symlink("../../b/library.yaml", user.home.join("a/files/link")).unwrap();
    user.fails("catalog build a", 1, "link: this link leads out");
    user.fails("catalog build a/files", 1, "library.yaml: there is no such file");

    user.library("kept", "other", &[]);
    user.write("config.yaml", using(&["kept:1.0.0", "./kept"]).to_string());
    user.fails("validate -f config.yaml", 1, "are both `kept`, and differ");
    user.write(".config/bowline/catalog.yaml", "\nalias: {}");
    user.fails("catalog list", 1, "(?s)catalog.yaml:2: .*did you mean `aliases`");
}

#[test]
fn damage_to_the_catalog_is_found_and_never_made_worse() {
    let user = User::new();
    let digest = user.build("hello", "1.0.0", "");
    user.write("config.yaml", using(&[&format!("hello@{digest}")]).to_string());
    user.ok("validate -f config.yaml");
    std::fs::write(user.catalog().join("blobs").join(digest.replace(':', "/")), "{").unwrap();
    user.fails("catalog verify", 1, "FAILED hello:1.0.0: .*has the digest");
    user.fails("validate -f config.yaml", 1, "has the digest");
    user.fails("catalog prune", 1, "is damaged");
    user.build("hello", "1.0.0", "");
    user.ok("catalog verify");

    std::fs::write(user.catalog().join("index.json"), "{").unwrap();
    user.fails("catalog build hello", 1, "is not an OCI index");
    user.fails("catalog prune", 1, "is not an OCI index");
}
