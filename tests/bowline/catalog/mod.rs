//! `bowline catalog`, and libraries from folders and the catalog in `spec.libraries`.

mod bad_input;
mod protocol;
mod registry;
pub mod user;

use std::fs;
use std::time::Duration;

use serde_json::json;
use user::{User, contents};

use crate::rig::*;

fn using(libraries: &[&str]) -> serde_json::Value {
    config().with("spec/libraries", [&["base", "ingress"], libraries].concat())
}

#[track_caller]
fn says(w: &World, library: &str, text: &str) {
    w.until_reply(http(&format!("any.test/{library}")), text, |reply| reply.body == text);
}

#[test]
fn the_example_gives_one_digest_however_it_was_checked_out() {
    let user = User::new();
    for (path, bytes) in contents(&in_checkout("examples/maintenance")) {
        let text = String::from_utf8(bytes).unwrap();
        user.write(&format!("unix/{path}"), &text);
        user.write(&format!("windows/{path}"), format!("\u{feff}{}", text.replace('\n', "\r\n")));
    }
    user.write("windows/files/.DS_Store", [0, 1]);
    user.write("windows/notes.txt", "not part of it");
    let build = |folder| user.json(&format!("catalog build {folder}"))["digest"].take();
    let digests = ["unix", "windows/", "unix"].map(build);
    assert!(
        digests.iter().all(|digest| digest.is_string() && *digest == digests[0]),
        "{digests:?}"
    );
    let inspected = user.json("catalog inspect maintenance");
    assert_eq!(inspected["files"], json!(["files/notice.html", "library.yaml"]));
    assert_eq!(inspected["settings"]["maintenance.hosts"]["type"], "list");
    assert_eq!(user.json("catalog verify unix/ --tests")["tests"], 1);

    user.write(
        "unix/tests.yml",
        config()
            .with("spec/libraries", ["maintenance"])
            .with(
                "spec/validationTests/wrong/assertions",
                json!([{"type": "contains", "pattern": "absent"}]),
            )
            .to_string(),
    );
    user.fails("catalog build unix --version 1.0.1", 1, "tests.yml.*the test `wrong` fails");
}

#[test]
fn a_catalog_of_the_first_format_opens_and_its_library_builds_to_the_same_digest() {
    let user = User::new();
    for (path, bytes) in contents(&in_checkout("tests/bowline/catalog/format-1")) {
        user.write(&format!(".local/share/bowline/catalog/{path}"), bytes);
    }
    assert_eq!(user.held(), ["maintenance:stable", "maintenance:1.0.0"]);
    user.ok("catalog verify --tests");
    let digest = user.json("catalog extract maintenance --out again")["digest"].take();
    assert_eq!(user.json("catalog build again")["digest"], digest);
}

#[test]
fn versions_are_kept_tagged_compared_deleted_and_pruned() {
    let user = User::new();
    let [old, new] =
        ["1.9.0", "1.10.0"].map(|version| user.build("hello", version, &format!("{version}\n")));
    assert_eq!(user.json("catalog inspect hello")["digest"], new);
    user.fails("catalog build hello --version 1.9.0", 1, "already exists(?s:.*)--force");
    user.fails("catalog build hello --version 1.9", 1, "not a semantic version");
    user.fails("catalog tag hello 2.0.0", 1, "cannot be hello:2.0.0");
    user.fails("catalog push hello 127.0.0.1:1/hello:2.0.0", 1, "cannot be");
    user.fails("catalog diff hello absent", 2, "there is no library");
    user.ok("catalog tag hello localhost/hello:stable");
    user.ok("catalog tag hello@1.9.0 stable");
    assert_eq!(user.json("catalog inspect hello:stable")["digest"], old);
    user.fails(
        "catalog diff hello:stable hello",
        1,
        r"(?s)^changed files/hello.txt\n.*-1.9.0\n\+1.10.0\n$",
    );
    assert_eq!(user.ok("catalog diff hello ./hello"), "");

    user.fails("catalog delete hello", 1, "names no version");
    user.ok("catalog delete hello:1.9.0");
    assert_eq!(user.json("catalog prune")["blobs"], 0);
    user.ok(&format!("catalog delete hello@{old}"));
    assert_eq!(user.json("catalog prune")["blobs"], 3);
    assert_eq!(user.held(), ["hello:1.10.0"]);
    user.ok("catalog verify");
    user.fails("catalog inspect hello:1.9.0", 1, "the catalog has hello:1.10.0");
    user.fails("catalog inspect helo", 1, "did you mean `hello`");
}

#[test]
fn a_library_moves_by_archive_with_all_that_it_needs() {
    let author = User::new();
    author.build("deep", "1.0.0", "from the catalog");
    author.library("near", "{% endraw %} from a folder", &["deep"]);
    author.library("hello", "its own", &["base", "../near", "deep:1.0.0"]);
    let digest = author.json("catalog build hello --version 2.0.0")["digest"].clone();

    let mut w = World::with_folder("3.4");
    author.ok(&format!("catalog save hello --out {}", w.path("hello.tar").display()));
    let operator = User::of(&w);
    assert_eq!(operator.json("catalog load hello.tar")[0]["digest"], digest);
    w.configure(&using(&["hello"]));
    w.start();
    for (library, text) in
        [("hello", "its own"), ("near", "{% endraw %} from a folder"), ("deep", "from the catalog")]
    {
        says(&w, library, text);
    }
    operator.ok("catalog extract hello --out copy");
    operator.fails("catalog extract hello --out copy", 2, "not empty");
    assert_eq!(operator.json("catalog build copy --version 2.0.0")["digest"], digest);
}

#[test]
fn an_edited_copy_takes_a_bundled_librarys_place_and_is_followed() {
    let mut w = World::with_folder("3.4");
    let user = User::of(&w);
    assert!(user.ok("catalog list base").contains("bundled"));
    user.ok("catalog extract base --out mine");
    let bundled = text_of(&w.path("mine/library.yaml"));
    let edit = |w: &World, text: &str| {
        w.write("mine/library.yaml", &bundled.replace("404 Not Found\\n", text))
    };
    edit(&w, "first");
    user.library("other", "", &["../mine"]);
    w.configure(&config().with("spec/libraries", ["ingress", "./other"]));
    w.start();
    says(&w, "absent", "first");
    edit(&w, "{{ broken");
    w.logs(r"mine/library.yaml:\d+: in serve-route: syntax error");
    says(&w, "absent", "first");
    edit(&w, "second");
    says(&w, "absent", "second");
}

#[test]
fn writers_at_once_and_killed_ones_leave_the_catalog_whole() {
    let (author, user) = (User::new(), User::new());
    let archives = Vec::from_iter((0..8).map(|number| {
        let file = user.home.join(format!("{number}.tar"));
        author.build("hello", &format!("1.{number}.0"), &"x".repeat(number << 14));
        author.ok(&format!("catalog save hello --out {}", file.display()));
        format!("catalog load {number}.tar")
    }));
    let start =
        |line: &str| user.command(line).stdout(std::process::Stdio::null()).spawn().unwrap();
    for (line, delay) in archives.iter().zip((0..).step_by(6)) {
        let mut writer = start(line);
        std::thread::sleep(Duration::from_millis(delay));
        writer.kill().unwrap();
        writer.wait().unwrap();
        user.ok("catalog verify");
    }
    let writers =
        Vec::from_iter(archives.iter().flat_map(|line| [start(line), start("catalog prune")]));
    writers.into_iter().for_each(|mut writer| assert!(writer.wait().unwrap().success()));
    assert_eq!(user.json("catalog verify").as_array().unwrap().len(), 8);
    assert_eq!(fs::read_dir(user.catalog().join("blobs/sha256")).unwrap().count(), 3 * 8);
}
