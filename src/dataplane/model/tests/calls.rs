use serde_json::{Value, json};

use super::super::grammar::{TABLE, form};
use super::super::{Call, calls, runtime_server};
use super::plan;
use crate::haproxy::{Version, parse};
use crate::plan::Change;

fn batches(old: &str, new: &str, minor: u32) -> Result<Vec<Vec<Call>>, String> {
    calls(&parse(old).unwrap(), &parse(new).unwrap(), &plan(old, new), Version::new(3, minor))
}

fn routes(old: &str, new: &str) -> Vec<String> {
    let batches = batches(old, new, 4).unwrap();
    batches.iter().map(|batch| format!("{batch:?}").replace("configuration/", "")).collect()
}

fn body(section: &str, line: &str) -> Value {
    let batches = batches(section, &format!("{section}\n{line}"), 4).unwrap();
    batches[0][0].body.clone().unwrap()
}

#[test]
fn every_form_of_the_table_parses() {
    for line in TABLE.iter().flat_map(|text| text.lines()).filter_map(|l| l.strip_prefix("  ")) {
        assert!(form(&mut line.split(' ')).is_some(), "{line}");
    }
}

#[test]
fn deletions_go_first_and_parents_before_their_children() {
    let old = "frontend f\n bind :80\n use_backend a\nbackend a\n server s 10.0.0.1:80";
    let new = "frontend f\n bind :81\n acl x src ::1\nbackend b\n server s h:1\n server t h:2";
    let expected = [
        "[DELETE frontends/f/backend_switching_rules/0]",
        "[DELETE frontends/f/binds/%3A80]",
        "[DELETE backends/a]",
        "[POST backends]",
        "[POST frontends/f/binds, POST backends/b/servers, POST backends/b/servers]",
        "[POST frontends/f/acls/0]",
    ];
    assert_eq!(routes(old, new), expected);
}

#[test]
fn any_list_of_rules_becomes_any_other() {
    let lists = ["", "a", "abc", "cba", "bdca", "aabb", "xaybz", "bb"];
    let text = |list: &str| {
        list.chars().fold("frontend f".to_owned(), |text, c| format!("{text}\n use_backend {c}"))
    };
    for (old, new) in lists.iter().flat_map(|old| lists.map(|new| (*old, new))) {
        let mut list = old.to_owned();
        for batch in batches(&text(old), &text(new), 0).unwrap() {
            let [call] = &*batch else { panic!("{batch:?} would race") };
            let index: usize = call.path.rsplit('/').next().unwrap().parse().unwrap();
            let name = call.body.as_ref().map_or("", |body| body["name"].as_str().unwrap());
            list.replace_range(index..index + usize::from(call.method != "POST"), name);
        }
        assert_eq!(list, new);
    }
}

#[test]
fn values_keep_their_quotes_and_take_the_units_of_the_api() {
    assert_eq!(
        body("backend b", r#"http-request set-header a "b if c" unless { path -m reg '^/ x' }"#),
        json!({"type": "set-header", "hdr_name": "a", "hdr_format": "\"b if c\"",
            "cond": "unless", "cond_test": "{ path -m reg '^/ x' }"})
    );
    assert_eq!(
        body("backend b", "server s [::1]:80 no-check inter 2s"),
        json!({"name": "s", "address": "::1", "port": 80, "check": "disabled", "inter": 2000})
    );
    assert_eq!(
        body("frontend f", "bind :::80 v4v6"),
        json!({"name": ":::80", "address": "::", "port": 80, "v4v6": true})
    );
    assert_eq!(
        body("defaults", "timeout client 1m\nno option logasap"),
        json!({"name": "unnamed_defaults_1", "client_timeout": 60000, "logasap": "disabled"})
    );
}

#[test]
fn what_cannot_be_said_exactly_names_its_line_and_the_reason() {
    for (text, minor, reason) in [
        ("backend b\n server s h:1 weight 257", 4, "line 2, `server s h:1 weight 257`: the API's"),
        ("backend b\n server s h:99999", 4, "`port` must be a number from 1 to 65535"),
        ("backend b\n server s h:1 init-state up", 0, "needs version 3.1"),
        ("backend b\n timeout server 500us", 4, "milliseconds"),
        ("backend b\n http-request deny deny_status 99", 4, "from 200 to 599"),
        ("backend b\n http-request waf-evaluate", 4, "no field is known for word 2"),
        ("backend b\n server s h:1\n default-server check", 4, "above the servers"),
        ("backend b\n.if 1\n mode http\n.endif", 4, "`.if`"),
        ("backend a/b", 4, "`name` must be"),
        ("frontend f\n bind :1 ssl crt a crt b", 4, "only one `ssl_certificate`"),
        ("userlist u\n user a password hunter2 x", 4, "password <redacted>"),
        ("traces", 0, "needs version 3.1"),
        ("program p\n command x", 4, "no route"),
        ("listen l", 4, "no route"),
        ("udp-lb u", 4, "no route"),
        ("waf-global", 4, "no route"),
    ] {
        let found = batches("", text, minor).unwrap_err();
        assert!(found.contains(reason), "{text}: {found}");
    }
}

#[test]
fn a_runtime_server_has_the_options_of_its_defaults() {
    let add = |options: &str| {
        let old = "backend b\n default-server check weight 5\n";
        let plan = plan(old, &format!("{old} server s 10.0.0.1:80 {options}"));
        let Change::Server { new: Some(server), .. } = &plan.operations[0].change else { panic!() };
        runtime_server("s", server)
    };
    let expected =
        json!({"name": "s", "address": "10.0.0.1", "port": 80, "check": "enabled", "weight": 7});
    assert_eq!(add("weight 7"), Ok(expected));
    assert!(add("cookie c").unwrap_err().contains("`cookie`"));
}
