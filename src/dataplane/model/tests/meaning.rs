use super::super::{align, equivalent};
use super::plan;
use crate::haproxy::parse;

const WANTED: &str = "\
defaults
  timeout client 1m
  mode http
frontend z
  bind :::80 v4v6 accept-proxy
  http-request deny status 403 if { src ::1 }
  acl a path /a
  http-request redirect code 308 location /b if a
backend b
  default-server check
  default-server inter 2s
  stick-table type ip size 1k expire 1s
  server t 10.0.0.2:80 weight 2 novel ssl
  server s 10.0.0.1:80
";

const READ_BACK: &str = "\
# _version=7
global
defaults unnamed_defaults_1
  mode http
  timeout client 60000
backend b from unnamed_defaults_1
  stick-table type ip size 1024 expire 1000
  default-server inter 2000 check
  server s 10.0.0.1:80
  server t 10.0.0.2:80 ssl weight 2 novel
frontend z
  bind [::]:80 name :::80 accept-proxy v4v6
  acl a path /a
  http-request deny deny_status 403 if { src ::1 }
  http-request redirect location /b code 308 if a
";

fn damage(wanted: &str, read_back: &str) -> Option<String> {
    equivalent(&parse(wanted).unwrap(), &parse(read_back).unwrap()).err()
}

fn operations(read_back: &str, wanted: &str) -> Vec<String> {
    plan(&align(read_back, wanted), wanted).operations.iter().map(ToString::to_string).collect()
}

#[test]
fn a_respelling_is_no_damage_and_no_operation() {
    assert_eq!(damage(WANTED, READ_BACK), None);
    assert_eq!(operations(READ_BACK, WANTED), [""; 0]);
}

#[test]
fn only_real_differences_reach_the_planner() {
    let wanted = WANTED.replace("/a\n", "/c\n").replace("mode http", "mode tcp") + "backend c\n";
    let expected = [
        "create backend c",
        "update mode in defaults: mode http -> mode tcp",
        "update acl in frontend z: acl a path /a -> acl a path /c",
    ];
    assert_eq!(operations(READ_BACK, &wanted), expected);
}

#[test]
fn damage_is_named_and_never_aligned_away() {
    let cases = [
        (
            "backend b|http-request x|http-request allow",
            "backend b|http-request allow|http-request x",
            "order of its `http-request`",
        ),
        ("backend b|.if 0|mode http|.endif", "backend b|mode http|.if 0|.endif", "`.if` moved"),
        ("global|.if 0|backend b|.endif", "global|.if 0|.endif|backend b", "`.if`"),
        (
            "defaults b|defaults a|backend x",
            "defaults a|defaults b|backend x",
            "inherits defaults b, not defaults a",
        ),
        ("backend b|server s h:1 novel", "backend b|server s h:1", "`server s h:1 novel` became"),
        (
            "backend b|server s h:1|default-server check",
            "backend b|default-server check|server s h:1",
            "`default-server` moved",
        ),
        (
            "backend b|balance first|server t h:2|server s h:1",
            "backend b|balance first|server s h:1|server t h:2",
            "order of its servers",
        ),
        (
            "frontend f|log-format x|option httplog",
            "frontend f|option httplog|log-format x",
            "log formats",
        ),
        ("frontend f|bind :1 crt a crt b", "frontend f|bind :1 crt b", "became"),
        ("frontend f|stats admin if a|stats admin if b", "frontend f|stats admin if b", "dropped"),
        ("backend b|acl a path 'x y'", "backend b|acl a path x y", "became"),
        ("backend b|timeout server 5s", "backend b|timeout server 5", "became"),
        (
            "global|lua-load-per-thread a|lua-load-per-thread b",
            "global|lua-load-per-thread b",
            "dropped",
        ),
        (
            "global|lua-prepend-path a|lua-load b",
            "global|lua-load b|lua-prepend-path a",
            "Lua moved",
        ),
        ("backend a|backend b", "backend a", "backend b is missing"),
    ];
    for (wanted, read_back, expected) in cases {
        let [wanted, read_back] = [wanted, read_back].map(|text| text.replace('|', "\n"));
        let found = damage(&wanted, &read_back).unwrap_or_default();
        assert!(found.contains(expected), "{wanted}: {found}");
        assert_ne!(operations(&read_back, &wanted), [""; 0], "{wanted}");
    }
}
