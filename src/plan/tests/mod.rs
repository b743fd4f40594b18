mod properties;

use std::fs;
use std::sync::Arc;
use std::time::Duration;

use super::*;
use crate::bundle::{Chunk, Document, Kind, Position};
use crate::haproxy::Version;

const HEAD: &str = "defaults web
  mode http
  default-server maxconn 9
defaults hashed from web
  balance source
frontend f from web
  bind :443 ssl crt-list ssl/list ca-file ssl/ca.pem
  bind :444 ssl crt certs/
  acl blocked src -f maps/blocked
  errorfile 503 general/503.http
  http-request set-var(txn.a) path,map_reg(maps/regex),map(maps/settings)
  use_backend %[path,map_beg(/etc/haproxy/maps/routes)]
  default_backend fixed
backend fixed from web
";

/// A document with a chunk for each part between `|` signs.
fn chunked(text: &str) -> Document {
    let chunks = text.split('|').zip(0..).map(|(text, slot)| {
        (Position { slot, key: "".into() }, Chunk { text: text.into(), origin: None })
    });
    Document { kind: Kind::File, retain: None, chunks: chunks.collect() }
}

/// The usual files with some replaced, or with `-` removed. The configuration follows `HEAD`.
fn bundle(files: &[(&str, &str)]) -> Bundle {
    let usual = [
        (CONFIG, ""),
        ("certs/a.pem", "A"),
        ("general/503.http", "sorry"),
        ("maps/blocked", ""),
        ("maps/regex", "^a 1\n"),
        ("maps/routes", "/a one\n|/b two\n"),
        ("maps/settings", ""),
        ("ssl/a.pem", "A"),
        ("ssl/ca.pem", "CA"),
        ("ssl/list", "ssl/a.pem a.test\n"),
    ];
    let mut bundle = Bundle::default();
    for &(path, text) in usual.iter().chain(files) {
        let mut document =
            if path == CONFIG { chunked(&format!("{HEAD}|{text}\n")) } else { chunked(text) };
        document.retain = (path == "maps/settings").then_some(Duration::from_secs(1));
        bundle.files.insert(Arc::from(path), document);
        if text == "-" {
            bundle.files.remove(path);
        }
    }
    bundle
}

fn between(old: &Bundle, new: &Bundle) -> Plan {
    plan(old, new, &Facts::of(old, Version::LATEST)).unwrap()
}

fn config_plan(old: &str, new: &str) -> Plan {
    between(&bundle(&[(CONFIG, old)]), &bundle(&[(CONFIG, new)]))
}

fn printed<'a>(operations: impl IntoIterator<Item = &'a Operation>) -> Vec<String> {
    operations.into_iter().map(Operation::to_string).collect()
}

#[test]
fn comments_spacing_quoting_and_chunking_make_no_operation() {
    let old = bundle(&[(CONFIG, "backend b from web\nserver s 10.0.0.1:80")]);
    let new = bundle(&[
        (CONFIG, "# b\nbackend  b from web\n\n|\tserver 's' 10.0.0.1:80 # s"),
        ("maps/routes", "# routes\n/b   two\n/a one\n"),
        ("maps/regex", "^a\t1\n\n"),
        ("ssl/list", "# list\nssl/a.pem   a.test\n"),
        ("general/503.http", "|sorry"),
    ]);
    assert_eq!(between(&old, &new), Plan::default());
}

#[test]
fn a_server_change_reloads_only_where_the_socket_falls_short() {
    for (profile, old, new, reason) in [
        ("web", "", "server s [::1]:80 check ssl verify none", ""),
        ("web", "server s 10.0.0.1:80", "", ""),
        ("web", "server s 10.0.0.1:80", "server s 10.0.0.2:81 weight 0 disabled", ""),
        ("web", "", "server s 10.0.0.1:80 ssl ca-file ssl/ca.pem", ""),
        ("hashed", "server s 10.0.0.1:80", "server s 10.0.0.2:80", ""),
        ("hashed\nhash-type consistent", "", "server s 10.0.0.1:80", ""),
        ("hashed", "", "server s 10.0.0.1:80", "static"),
        ("web", "", "server s a.test:80", "not an IP address"),
        ("web", "", "server s 10.0.0.1:80 cookie \"$A\"", "variable"),
        ("web", "", "server s 10.0.0.1:80 cookie a;b", "would split"),
        ("web", "", "server s 10.0.0.1:80 ssl ca-file @system-ca", "not loaded"),
        ("web\ndefault-server init-addr none", "", "server s 10.0.0.1:80", "`init-addr`"),
        ("web", "server s 10.0.0.1:80", "server s 10.0.0.1:80 check", "only a server's"),
        ("web\nuse-server s if TRUE", "server s 10.0.0.1:80", "", "names it"),
        ("web\nbalance first", "server t ::1:80", "server s ::1:81\nserver t ::1:80", "go last"),
        ("web\n.if 1\n.endif", "", "server s 10.0.0.1:80", "as a whole"),
    ] {
        let section = |servers| format!("backend b from {profile}\n{servers}");
        let plan = config_plan(&section(old), &section(new));
        let found = plan.reload_reason().unwrap_or_default();
        assert_eq!(plan.operations.len(), 1, "{plan:?}");
        assert!(found.contains(reason) && found.is_empty() == reason.is_empty(), "{new}: {found}");
    }
}

#[test]
fn only_a_bare_backend_comes_and_goes_at_run_time() {
    let bare = "backend b from web\nguid g\nserver s 10.0.0.1:80";
    for (old, new, reason) in [
        ("", bare, ""),
        (bare, "", ""),
        ("", "backend b", "only a backend of"),
        ("", "backend b from web\nretries 1", "only a backend of"),
        ("", "backend b from absent", "not in the running"),
        ("", "backend fixed from web", "another section"),
        ("global\ntune.defaults.purge", &format!("global\ntune.defaults.purge\n{bare}"), "purge"),
        ("backend b from web\nstick-table type ip size 1", "", "stick-table"),
        (&format!("acl a nbsrv(b) 0\n{bare}"), "acl a nbsrv(b) 0", "names it"),
    ] {
        let found = config_plan(old, new).reload_reason().unwrap_or_default();
        assert!(found.contains(reason) && found.is_empty() == reason.is_empty(), "{new}: {found}");
    }
    let (old, new) = (bundle(&[]), bundle(&[(CONFIG, bare)]));
    let plan = plan(&old, &new, &Facts::of(&old, Version::new(3, 2))).unwrap();
    assert!(plan.reload_reason().unwrap().starts_with("create backend b from web (HAProxy 3.2"));
}

#[test]
fn a_proxy_that_moves_under_other_defaults_changes() {
    let plan = config_plan("backend b\ndefaults\nmode tcp", "defaults\nmode tcp\nbackend b");
    assert_eq!(printed(&plan.operations), ["update backend b"]);
}

#[test]
fn files_and_parents_come_first_and_go_last() {
    let old = bundle(&[(CONFIG, "backend old from web\nserver s ::1:80"), ("general/old", "")]);
    let config = "listen new\nhttp-request deny if a\nacl a src ::1\nbind :1\ncache c";
    let new = bundle(&[(CONFIG, config), ("general/new", "")]);
    let expected = [
        "create file general/new",
        "delete server old/s: ::1:80 maxconn 9",
        "delete backend old",
        "create cache c",
        "create listen new",
        "create bind :1 in listen new: bind :1",
        "create acl in listen new: acl a src ::1",
        "create http-request in listen new: http-request deny if a",
        "delete file general/old",
    ];
    assert_eq!(printed(&between(&old, &new).operations), expected);
}

#[test]
fn a_longer_key_is_live_before_the_one_that_would_get_its_requests() {
    let plan = between(
        &bundle(&[("maps/routes", "")]),
        &bundle(&[("maps/routes", "*.a/ open\nb.a/ open\nb.a/admin guarded\n")]),
    );
    let expected = ["b.a/admin", "b.a/", "*.a/"];
    let expected = expected.map(|key| format!("create map entry {key} in maps/routes"));
    assert_eq!(printed(plan.runtime_order()), expected);
}

#[test]
fn the_runtime_order_makes_before_it_breaks() {
    let route = |name: &str| {
        bundle(&[
            (CONFIG, &format!("backend {name} from web\nserver s ::1:80")),
            ("maps/routes", &format!("/a {name}\n/{name} {name}\n")),
            ("maps/settings", &format!("{name} open\n")),
            ("ssl/list", &format!("ssl/a.pem a.test\nssl/{name}.pem [alpn h2] b.test\n")),
            (&format!("ssl/{name}.pem"), "PEM"),
        ])
    };
    let plan = between(&route("old"), &route("new"));
    let expected = [
        "create certificate ssl/new.pem",
        "create crt-list entry in ssl/list: ssl/new.pem [alpn h2] b.test",
        "create backend new from web",
        "create server new/s: ::1:80 maxconn 9",
        "create map entry new in maps/settings",
        "create map entry /new in maps/routes",
        "update map entry /a in maps/routes",
        "delete map entry /old in maps/routes",
        "delete map entry old in maps/settings",
        "delete server old/s: ::1:80 maxconn 9",
        "delete backend old",
        "delete crt-list entry in ssl/list: ssl/old.pem [alpn h2] b.test",
        "delete certificate ssl/old.pem",
    ];
    assert_eq!(printed(plan.runtime_order()), expected);
    assert_eq!(plan.reload_reason(), None);
}

#[test]
fn a_file_changes_by_what_the_worker_uses_it_for() {
    for (path, text, first, reloads) in [
        ("maps/regex", "^a 1\n^b 2\n", "update all entries of maps/regex", false),
        ("maps/routes", "/a one\n|/b two\n/a three\n", "update all entries of maps/routes", false),
        ("maps/blocked", "::1\n", "create pattern ::1 in maps/blocked", false),
        ("maps/unused", "a b\n", "create file maps/unused", false),
        ("maps/routes", "-", "delete file maps/routes", true),
        ("general/503.http", "oops", "update file general/503.http", true),
        ("ssl/a.pem", "B", "update certificate ssl/a.pem", false),
        ("ssl/ca.pem", "B", "update ca-file ssl/ca.pem", false),
        ("ssl/a.pem.ocsp", "B", "create file ssl/a.pem.ocsp", true),
        ("ssl/list", "ssl/ca.pem\nssl/a.pem a.test\n", "update file ssl/list", true),
        ("ssl/list", "ssl/a.pem a.test\n|ssl/ca.pem a.test\n", "create crt-list entry", true),
        ("certs/b.pem", "B", "create certificate certs/b.pem", false),
        ("certs/0.pem", "B", "create file certs/0.pem", true),
    ] {
        let plan = between(&bundle(&[]), &bundle(&[(path, text)]));
        assert!(plan.operations[0].to_string().starts_with(first), "{plan:?}");
        assert_eq!(plan.reload_reason().is_some(), reloads, "{plan:?}");
    }
}

#[test]
fn facts_follow_the_certificates_that_are_loaded_at_run_time() {
    let list = ("ssl/list", "ssl/a.pem a.test\nssl/b.pem b.test\n");
    let steps = [
        (bundle(&[("ssl/b.pem", "1")]), "create file ssl/b.pem"),
        (bundle(&[("ssl/b.pem", "1"), list]), "create certificate ssl/b.pem"),
        (bundle(&[("ssl/b.pem", "2"), list]), "update certificate ssl/b.pem"),
        (bundle(&[]), "delete crt-list entry in ssl/list: ssl/b.pem b.test"),
        (bundle(&[("ssl/b.pem", "3"), list]), "create certificate ssl/b.pem"),
    ];
    let mut running = bundle(&[]);
    let mut facts = Facts::of(&running, Version::LATEST);
    for (wanted, first) in steps {
        let plan = plan(&running, &wanted, &facts).unwrap();
        assert_eq!((plan.operations[0].to_string(), plan.reload_reason()), (first.into(), None));
        facts.advance(&plan);
        running = wanted;
    }
}

#[test]
fn endpoints_and_certificates_do_not_wait_for_a_reload() {
    let old = "backend a from web\n|server s ::1:1\nbackend b from web\nserver s ::1:1";
    let new = "backend a from web\nserver s ::1:2\nbackend b from web\nretries 1\nbackend c";
    let running = bundle(&[(CONFIG, old)]);
    let wanted = bundle(&[(CONFIG, new), ("ssl/a.pem", "B"), ("maps/routes", "/c c\n")]);
    let early = early(&running, &wanted, &Facts::of(&running, Version::LATEST));
    let expected =
        ["update certificate ssl/a.pem", "update server a/s: ::1:1 maxconn 9 -> ::1:2 maxconn 9"];
    assert_eq!(printed(&between(&running, &early).operations), expected);
}

#[test]
fn no_form_of_a_plan_shows_a_secret() {
    let config = "userlist u\nuser a insecure-password hunter2\nuser b password hunter2\n\
        listen l\nstats auth a:hunter2\ndynamic-cookie-key hunter2\n\
        http-request set-header Authorization 'Bearer hunter2'\nglobal\n.if 1\nsetenv A hunter2\n.endif";
    let new = bundle(&[
        (CONFIG, config),
        ("ssl/a.pem", "hunter2"),
        ("maps/routes", "/a hunter2\n"),
        ("maps/regex", "^a hunter2\n"),
    ]);
    let plan = between(&bundle(&[]), &new);
    let json = serde_json::to_string(&plan).unwrap();
    assert!(json.contains(r#""action":"update","type":"certificate""#), "{json}");
    for text in [json, format!("{plan:?}"), printed(&plan.operations).concat()] {
        assert!(!text.contains("hunter2"), "{text}");
    }
}

#[test]
fn a_folder_from_windows_reads_like_any_other() {
    let folder = tempfile::tempdir().unwrap();
    assert!(read(folder.path()).unwrap_err().to_string().contains(CONFIG));
    fs::create_dir(folder.path().join("maps")).unwrap();
    fs::write(folder.path().join(CONFIG), "\u{feff}global\r\n").unwrap();
    fs::write(folder.path().join("maps/a"), b"\xff\xfea\0\r\0\n\0").unwrap();
    let bundle = read(folder.path()).unwrap();
    assert_eq!(bundle.text(CONFIG).unwrap(), "global\n");
    assert_eq!(bundle.text("maps/a").unwrap(), "a\n");
    assert_eq!(read(&folder.path().join(CONFIG)).unwrap().files.len(), 1);
}
