//! A create, an update and a delete of every kind, as structured calls to the Data Plane API.

use serde_json::json;

use crate::rig::dataplane::Target;

/// The sections that are there throughout. `#` is 0 before, 1 once created and 2 once updated.
const PARENTS: &[&str] = &[
    "global\ndefault-path origin FOLDER\nexpose-experimental-directives\nmaxconn 10#",
    "defaults base\nmode http\ntimeout client 5s\ntimeout connect 5s\ntimeout server 5#s",
    "defaults quic\nmode http\ntimeout client 5s",
    "frontend web from base\nbind unix@FOLDER/web.sock\nmaxconn 5#",
    "backend app from base\noption httpchk\nretries #",
    "backend stream from base\nmode tcp\noption tcp-check\nstick-table type ip size 1k",
    "backend pinned from base\nserver kept 127.0.0.1:1",
    "resolvers dns\nnameserver kept 127.0.0.1:1",
    "mailers post\nmailer kept 127.0.0.1:1",
    "peers mesh\npeer kept 127.0.0.1:1",
    "userlist people\nuser kept insecure-password a",
];

/// A child, with the start of its parent's header; or without one, a section.
const KINDS: &[(&str, &str)] = &[
    ("global", "log stderr local#"),
    ("defaults quic", "quic-initial reject if { src 10.0.0.# }"),
    ("frontend web", "bind unix@FOLDER/other.sock maxconn 1#"),
    ("frontend web", "acl front path /#"),
    ("frontend web", "declare capture request len 1#"),
    ("frontend web", "filter trace name front#"),
    ("frontend web", "log stdout len 200 format raw local# info"),
    ("frontend web", "quic-initial accept if { src 10.0.1.# }"),
    ("frontend web", "tcp-request connection reject if { src 10.0.2.# }"),
    ("frontend web", "http-request set-header x-front \"a #\" if { path -m reg '^/[a-z]' }"),
    ("frontend web", "http-request return status 40# content-type text/plain string \"no\\n\""),
    ("frontend web", "http-response del-header x-front-#"),
    ("frontend web", "use_backend app if { path /app# }"),
    ("backend app", "server one 127.0.0.1:1 maxconn 1# inter 2s"),
    ("backend app", "server-template slot 2 127.0.0.1:1 maxconn 2#"),
    ("backend app", "acl back path /#"),
    ("backend app", "filter trace name back#"),
    ("backend app", "log stderr local# notice"),
    ("backend app", "http-check expect status 20#"),
    ("backend app", "http-request set-var(txn.n) int(#)"),
    ("backend app", "http-response set-status 20#"),
    ("backend app", "http-after-response add-header x-back #"),
    ("backend pinned", "use-server kept if { path /kept# }"),
    ("backend stream", "stick on src if { src 10.0.3.# }"),
    ("backend stream", "tcp-check send ping#"),
    ("backend stream", "tcp-request content accept if { src 10.0.4.# }"),
    ("backend stream", "tcp-response content accept if { src 10.0.5.# }"),
    ("resolvers dns", "nameserver other 127.0.0.1:1#"),
    ("mailers post", "mailer other 127.0.0.1:1#"),
    ("peers mesh", "peer other 127.0.0.1:1#"),
    ("userlist people", "user other insecure-password p#"),
    ("", "defaults spare\ntimeout client 1#s"),
    ("", "frontend more from base\nbind unix@FOLDER/more.sock\nmaxconn 2#"),
    ("", "backend added from base\ntimeout queue #s"),
    ("", "acme issuer\ndirectory https://127.0.0.1:1/#\ncontact a@example.com"),
    ("", "cache pages\ntotal-max-size #"),
    ("", "crt-store store\ncrt-base /certificates#"),
    ("", "fcgi-app php\ndocroot /www#"),
    ("", "http-errors pages\nerrorfile 503 general/page#.http"),
    ("", "log-forward relay\nmaxconn 3#\nbind unix@FOLDER/relay.sock\nlog stderr local0"),
    ("", "log-profile brief\nlog-tag tag#"),
    ("", "mailers more\ntimeout mail #s\nmailer m 127.0.0.1:1"),
    ("", "peers more\npeer p 127.0.0.1:2#"),
    ("", "resolvers more\nhold valid #s\nnameserver n 127.0.0.1:1"),
    ("", "ring buffer\nmaxlen 100#"),
    ("", "traces\ntrace h# sink stderr"),
    ("", "userlist more\ngroup g\nuser u insecure-password q# groups g"),
];

#[test]
fn every_kind_is_created_updated_and_deleted() {
    cycle(&Target::start("3.4", "3.4"), PARENTS, KINDS);
}

/// HAProxy 3.3 dropped this kind.
#[test]
fn a_program_is_created_updated_and_deleted() {
    let parents =
        ["global\ndefault-path origin FOLDER\nmaster-worker\nmaxconn 10#", PARENTS[1], PARENTS[3]];
    cycle(&Target::start("3.0", "3.0"), &parents, &[("", "program idle\ncommand sleep 60#")]);
}

fn cycle(target: &Target, parents: &[&str], kinds: &[(&str, &str)]) {
    let page = "HTTP/1.0 503 Service Unavailable\r\n\r\n";
    let sync = |text: &str| {
        let files =
            [("haproxy.cfg", text), ("general/page1.http", page), ("general/page2.http", page)];
        target.sync(&files, &["--raw-push-threshold", "0"])
    };
    sync(&config(parents, &[], "0"));
    for (verb, present, digit) in
        [("create", kinds, "1"), ("update", kinds, "2"), ("delete", &[], "0")]
    {
        let text = config(parents, present, digit);
        let report = sync(&text);
        assert_eq!(report["mode"], "fine_grained", "{verb}: {}", report["fallback"]);
        let operations = report["operations"].as_array().unwrap();
        let count = operations.iter().filter(|found| found.to_string().contains(verb)).count();
        assert!(count >= kinds.len(), "{verb}: {operations:#?}");

        // Without the driver's own idea of sameness: each line's keyword and changing word.
        let stored = target.file("haproxy.cfg");
        let mut lines = kinds.iter().flat_map(|(_, text)| text.lines());
        let wrong = lines.find(|line| {
            let Some(word) = line.split(' ').find(|word| word.contains('#')) else { return false };
            let word = word.replace('#', if present.is_empty() { "2" } else { digit });
            let is_it = |found: &str| {
                let mut words = found.split_whitespace();
                words.next() == line.split(' ').next() && words.any(|found| found == word)
            };
            stored.lines().any(is_it) == present.is_empty()
        });
        assert_eq!(wrong, None, "{verb}:\n{stored}");
        assert_eq!(sync(&text)["operations"], json!([]), "a second sync after the {verb}");
    }
}

fn config(parents: &[&str], kinds: &[(&str, &str)], digit: &str) -> String {
    let mut lines = Vec::new();
    for parent in parents {
        lines.push(*parent);
        let children = kinds.iter().filter(|(of, _)| !of.is_empty() && parent.starts_with(of));
        lines.extend(children.map(|(_, line)| *line));
    }
    lines.extend(kinds.iter().filter(|(of, _)| of.is_empty()).map(|(_, section)| *section));
    lines.join("\n").replace('#', digit) + "\n"
}
