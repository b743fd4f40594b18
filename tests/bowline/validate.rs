//! `bowline validate`

use std::fs;

use serde_json::Value;
use tempfile::TempDir;

use crate::rig::controller::bowline;
use crate::rig::*;

const TEMPLATES: &str = r#"kind: HAProxyTemplateConfig
spec:
  watchedResources:
    services: {apiVersion: v1, resources: services}
  templatingSettings:
    extraContext: {limits: {maxconn: 100, timeout: 5s}}
  templateSnippets:
    backends:
      forEach: services
      template: |
        {% if item.metadata.name == "bad" %}{{ fail("a bad name") }}{% endif %}
        {% if item.metadata.name == "odd" %}{{ warn("an odd name") }}{% endif %}
        backend {{ item.metadata.namespace }}_{{ item.metadata.name }}
    limits:
      template: |
        maxconn {{ extraContext.limits.maxconn }}
        timeout client {{ extraContext.limits.timeout }}
  maps:
    names.map:
      template: |
        {% for service in resources.services.List() | sort_by("metadata.name") %}
        {{ service.metadata.name }} {{ service.kind }}
        {% endfor %}
  files:
    notes:
      template: |
        {% if extraContext.stop is defined %}{{ fail("told to stop") }}{% endif %}
        {% if extraContext.url is defined %}{{ http.Fetch(extraContext.url) }}{% endif %}
        {% if currentConfig %}{{ currentConfig.backends.old.servers[0].name }}{% endif %}
  sslCertificates:
    own.pem: {template: "{{ controller.default_certificate }}"}
  haproxyConfig:
    template: |
      frontend web
        mode http
        bind :8080
        {% include "limits" %}
        http-request return status 204
      {% include "backends" %}
  validationTests:
"#;

const GLOBAL: &str =
    "_global: {fixtures: {services: [{metadata: {name: a}}, {metadata: {name: b}}]}}";

/// Validates `config`, and gives standard output and standard error.
#[track_caller]
fn validate(config: &str, flags: &str, status: i32) -> (String, String) {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("c.yaml"), config).unwrap();
    let output = bowline()
        .args(["validate", "-f", "c.yaml"])
        .args(flags.split_whitespace())
        .env("BOWLINE_HAPROXY_BINARY", installed("haproxy-3.4/haproxy"))
        .current_dir(folder.path())
        .output()
        .unwrap();
    let [stdout, stderr] = [output.stdout, output.stderr].map(|b| String::from_utf8(b).unwrap());
    assert_eq!(output.status.code(), Some(status), "{stdout}{stderr}");
    (stdout, stderr)
}

fn with_tests(lines: &[&str]) -> String {
    lines.iter().fold(TEMPLATES.to_owned(), |text, line| text + "    " + line + "\n")
}

/// A configuration whose last line is the test `t`.
fn with_test(fields: &str, assertion: &str) -> String {
    with_tests(&[GLOBAL, &format!("t: {{assertions: [{{{assertion}}}], {fields}}}")])
}

fn place_of(config: &str, text: &str) -> String {
    format!("c.yaml:{}", config.lines().position(|line| line.contains(text)).unwrap() + 1)
}

#[track_caller]
fn assert_holds(text: &str, parts: &[&str]) {
    parts.iter().for_each(|part| assert!(text.contains(part), "no `{part}` in:\n{text}"));
}

const BAD: &str = "fixtures: {services: [{metadata: {name: bad}}]}";

#[test]
fn each_assertion_passes() {
    let cases = [
        ("", "type: haproxy_valid"),
        ("", "type: contains, pattern: 'backend default_[ab]'"),
        ("", "type: not_contains, target: haproxy.cfg, pattern: default_c"),
        ("", r#"type: equals, target: 'map:names.map', expected: "\na Service\nb Service\n\n""#),
        ("", "type: match_count, pattern: '(?m)^backend', expected: '2'"),
        ("", "type: match_order, patterns: [frontend, default_a, default_b]"),
        ("", "type: deterministic"),
        ("", "type: request, expect: {status: 204}"),
        ("", "type: contains, target: 'cert:own.pem', pattern: BEGIN CERTIFICATE"),
        ("", "type: jsonpath, jsonpath: '{.resources.services.List()[0].kind}', expected: Service"),
        ("", "type: jsonpath, jsonpath: '{.resources.services[*].metadata.name}', expected: a b"),
        ("", "type: jsonpath, jsonpath: '{.extraContext.limits.maxconn}', expected: 100"),
        (
            "fixtures: {services: [{metadata: {name: a}, spec: {type: Mine}}]}",
            "type: jsonpath, jsonpath: '{.resources.services[0].spec.type}', expected: Mine",
        ),
        (
            "fixtures: {haproxy-pods: [{metadata: {name: p}}]}",
            "type: jsonpath, jsonpath: '{.controller.haproxy_pods[0].kind}', expected: Pod",
        ),
        ("extraContext: {limits: {maxconn: 7}}", r"type: contains, pattern: 'maxconn 7\s.* 5s'"),
        (
            "extraContext: {url: 'http://a.test/'}, httpResources: [{url: 'http://a.test/', content: hi}]",
            "type: equals, target: 'file:notes', expected: hi",
        ),
        (
            r#"currentConfig: "backend old\n server slot 10.0.0.1:80\n""#,
            "type: equals, target: 'file:notes', expected: slot",
        ),
        (
            "extraContext: {stop: 1}",
            "type: equals, target: rendering_error, expected: told to stop",
        ),
        (BAD, "type: contains, target: rendering_error, pattern: 'default/bad: a bad name'"),
        (
            "fixtures: {services: [{metadata: {name: odd}}]}",
            "type: contains, target: warnings, pattern: an odd name",
        ),
    ];
    for (fields, assertion) in cases {
        let (stdout, _) = validate(&with_test(fields, assertion), "", 0);
        assert_holds(&stdout, &["✓ t (", "Tests: 1 passed, 0 failed, 1 total"]);
    }
}

#[test]
fn each_assertion_fails_and_says_why() {
    let refused = format!("{}: in limits: HAProxy refuses", place_of(TEMPLATES, "maxconn {{"));
    let cases = [
        ("extraContext: {limits: {maxconn: ''}}", "type: haproxy_valid", refused.as_str()),
        ("", "type: contains, pattern: bind :8081", "nearest is line 3: bind :8080"),
        ("extraContext: {limits: {maxconn: ''}}", "type: request, expect: {status: 204}", &refused),
        ("", "type: request, expect: {status: 200}", "204"),
        ("", "type: not_contains, pattern: bind", "line 3: bind :8080"),
        ("", "type: not_contains, target: 'map:name.map', pattern: x", "mean `map:names.map`"),
        ("", "type: not_contains, target: 'crt-list:x', pattern: x", "was not rendered"),
        ("", "type: equals, target: 'map:names.map', expected: a Service", "+b Service"),
        ("", "type: match_count, pattern: backend, expected: 3", "found 2"),
        ("", "type: match_order, patterns: [default_b, default_a]", "does not come before"),
        ("", "type: jsonpath, jsonpath: '{.resources.services[5]}'", "gives no result"),
        (
            "",
            "type: jsonpath, jsonpath: '{.resources.services[0].kind}', expected: X",
            "\"Service\"",
        ),
        ("", "type: contains, target: rendering_error, pattern: stop", "not found"),
        ("extraContext: {stop: 1}", "type: deterministic", "Error: told to stop\n"),
        ("extraContext: {url: 'http://a.test/'}", "type: deterministic", "http://a.test/"),
        (BAD, "type: deterministic", "Error: Service default/bad: a bad name\n"),
    ];
    for (fields, assertion, why) in cases {
        let (stdout, _) = validate(&with_test(fields, assertion), "", 1);
        assert_holds(&stdout, &["✗ t (", why, "0 passed, 1 failed"]);
    }
}

#[test]
fn a_wrong_test_is_refused_at_its_line() {
    let cases = [
        ("fixture: {}", "type: deterministic", "did you mean `fixtures`"),
        ("fixtures: {service: []}", "type: deterministic", "did you mean `services`"),
        ("fixtures: {services: [{metadata: 1}]}", "type: deterministic", "metadata.name"),
        ("minHAProxyVersion: new", "type: deterministic", "not an HAProxy version"),
        ("", "type: contain", "did you mean `contains`"),
        ("", "type: contains, patern: a", "did you mean `pattern`"),
        ("", "type: request, expect: {staus: 200}", "did you mean `status`"),
        ("", "type: contains", "needs `pattern`"),
        ("", "type: contains, pattern: 'a('", "unclosed group"),
        ("", "type: contains, pattern: a, target: 'maps:a'", "did you mean `map:a`"),
        ("", "type: match_count, pattern: a, expected: some", "number of matches"),
        ("", "type: jsonpath, jsonpath: '{.a[}'", "not a path"),
    ];
    for (fields, assertion, why) in cases {
        let config = with_test(fields, assertion);
        let (_, stderr) = validate(&config, "", 1);
        assert_holds(&stderr, &[&place_of(&config, " t: {"), why]);
    }
    assert_holds(&validate(&with_tests(&["t: {}"]), "", 1).1, &["has no assertions"]);
    assert_holds(&validate(&with_tests(&["- description: x"]), "", 1).1, &["needs a `name`"]);
}

fn three_tests() -> String {
    with_tests(&[
        "- {name: good, assertions: [{type: contains, pattern: frontend}]}",
        "- {name: wrong, assertions: [{type: contains, pattern: '<nothing>'}]}",
        "- {name: later, minHAProxyVersion: 9.1, assertions: [{type: deterministic}]}",
    ])
}

#[test]
fn each_format_tells_passed_failed_and_skipped() {
    let report = |flags| validate(&three_tests(), flags, 1).0;
    let parts = ["Content preview:\n      frontend web", "needs HAProxy 9.1", "1 skipped, 3 total"];
    assert_holds(&report("--verbose --workers 1"), &parts);
    let parts = [r#"tests="3" failures="1""#, "&lt;nothing&gt;", "<skipped ", "</testsuites>"];
    assert_holds(&report("--output junit"), &parts);

    let json = report("--output json --dump-rendered --trace-templates --workers 3");
    let yaml = report("--output yaml --dump-rendered");
    let documents: [Value; 2] =
        [serde_json::from_str(&json).unwrap(), serde_saphyr::from_str(&yaml).unwrap()];
    for results in documents {
        let counts = ["totalTests", "passedTests", "failedTests"].map(|key| results[key].clone());
        assert_eq!(counts, [3, 1, 1]);
        let test = &results["testResults"][1];
        assert_eq!(test["testName"], "wrong");
        assert_eq!(test["assertions"][0]["target"], "haproxy.cfg");
        assert_eq!(test["assertions"][0]["targetPreview"], test["renderedConfig"]);
    }
}

#[test]
fn what_cannot_be_checked_is_no_pass() {
    validate(&three_tests(), "--test good --haproxy-binary ./absent", 0);
    assert_holds(&validate(&three_tests(), "--test god", 2).1, &["did you mean `good`"]);
    let (_, stderr) =
        validate(&with_test("", "type: haproxy_valid"), "--haproxy-binary ./absent", 2);
    assert_holds(&stderr, &["--haproxy-binary"]);
}

#[test]
fn a_file_without_tests_is_still_rendered() {
    assert_holds(&validate(TEMPLATES, "", 0).1, &["no validationTests"]);
    assert_holds(&validate(TEMPLATES, "--set stop=1", 1).1, &["error: told to stop"]);
}

#[test]
fn debugging_flags_show_everything_but_private_keys() {
    let config = with_test("", "type: equals, target: 'cert:own.pem', expected: x");
    let flags = "--verbose --dump-rendered --trace-templates --profile-includes --debug-filters";
    let (stdout, _) = validate(&config, flags, 1);
    assert_holds(&stdout, &["t: map:names.map <==\na Service", "  Rendering: limits", "sort_by"]);
    assert_holds(&stdout, &["include profile", "BEGIN PRIVATE KEY"]);
    for after in stdout.split("BEGIN PRIVATE KEY").skip(1) {
        assert!(after.lines().nth(1).unwrap().ends_with("(redacted)"), "{stdout}");
    }
}

/// HAPTIC's guide is not part of this repository, so this runs only where a copy lies beside it.
#[test]
fn the_complete_example_of_the_haptic_guide_passes_until_a_pattern_changes() {
    let Ok(guide) = fs::read_to_string(in_checkout("../shared/reference/tests-user-guide.txt"))
    else {
        return;
    };
    let example = guide.split_once("Complete Example").unwrap().1.split_once("See Also").unwrap().0;
    assert_holds(&validate(example, "", 0).0, &["1 passed, 0 failed"]);
    let patterns: Vec<_> = example.match_indices("pattern: \"").collect();
    assert!(!patterns.is_empty());
    for (at, key) in patterns {
        let (before, after) = example.split_at(at + key.len());
        let (stdout, _) = validate(&format!("{before}x{after}"), "", 1);
        let first_word = after.split(' ').next().unwrap();
        assert_holds(&stdout, &[&format!("pattern \"x{first_word}"), "nearest is line", "c.yaml:"]);
        assert_eq!(stdout.matches("Error:").count(), 1, "{stdout}");
    }
}
