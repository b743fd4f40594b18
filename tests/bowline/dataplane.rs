//! `bowline sync` against a Data Plane API in front of a real HAProxy.

use std::collections::BTreeMap;
use std::fs;
use std::net::TcpListener;
use std::process::Output;

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, CertifiedIssuer, DnType,
    IsCa, KeyIdMethod, KeyPair, date_time_ymd,
};
use serde_json::{Value, json};

use crate::rig::dataplane::{PASSWORD, Target};
use crate::rig::{PATIENCE, within};

const BASE: &str = "\
global
  default-path origin FOLDER

defaults base
  mode http
  timeout client 5s
  timeout connect 5s
  timeout server 5s

frontend web from base
  bind unix@FOLDER/web.sock
  default_backend app

backend app from base
  balance roundrobin
  server a 127.0.0.1:8001
";

/// `BASE` with a rule that loads a map.
fn with_map() -> String {
    let rule = "  http-request set-var(txn.to) path,map(maps/paths.map)\n  default_backend";
    BASE.replace("  default_backend", rule)
}

fn config(text: &str) -> [(&str, &str); 1] {
    [("haproxy.cfg", text)]
}

fn certificate(name: &str) -> String {
    let made = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
    made.cert.pem() + &made.signing_key.serialize_pem()
}

fn authority(name: &str) -> CertifiedIssuer<'static, KeyPair> {
    let mut params = CertificateParams::default();
    params.distinguished_name.push(DnType::CommonName, name);
    params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap()
}

fn revocations(ca: &CertifiedIssuer<KeyPair>) -> String {
    let params = CertificateRevocationListParams {
        this_update: date_time_ymd(2020, 1, 1),
        next_update: date_time_ymd(2120, 1, 1),
        crl_number: 1.into(),
        issuing_distribution_point: None,
        revoked_certs: Vec::new(),
        key_identifier_method: KeyIdMethod::Sha256,
    };
    params.signed_by(ca).unwrap().pem().unwrap()
}

/// The worker, and the files without comments, where the API keeps its version.
fn state(target: &Target) -> (Option<u32>, BTreeMap<String, Vec<String>>) {
    let mut paths = vec!["haproxy.cfg".to_owned()];
    for folder in ["maps", "ssl", "general"] {
        let entries = fs::read_dir(target.folder.join(folder)).unwrap();
        paths.extend(entries.map(|e| format!("{folder}/{}", e.unwrap().file_name().display())));
    }
    let files = paths.into_iter().filter(|path| !path.contains("inventory")).map(|path| {
        let text = target.file(&path);
        (path, text.lines().filter(|line| !line.starts_with('#')).map(str::to_owned).collect())
    });
    (target.worker(), files.collect())
}

#[track_caller]
fn assert_in_step(target: &Target, files: &[(&str, &str)]) {
    let report = target.sync(files, &[]);
    assert_eq!((&report["operations"], &report["reload"]), (&json!([]), &Value::Null));
}

#[track_caller]
fn assert_fails(output: &Output, status: i32, words: &str) {
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.code() == Some(status) && message.contains(words), "{output:?}");
    assert!(!message.contains(PASSWORD));
}

fn inject(target: &Target, fault: Value) {
    target.call("POST", "/standin/faults", &fault);
}

#[test]
fn each_mode_is_named_and_a_second_sync_does_nothing() {
    let target = Target::start("3.4", "3.4");
    let backend = format!("{BASE}\nbackend other from base\n  server b 127.0.0.1:8002\n");
    let listen = format!("{BASE}\nlisten both from base\n  bind unix@FOLDER/both.sock\n");
    for (text, threshold, mode) in [
        (BASE, "100", "raw_initial"),
        (&backend, "100", "fine_grained"),
        (BASE, "1", "raw_threshold"),
        (&listen, "0", "raw_fallback"),
    ] {
        let (before, limit) = (state(&target), format!("--raw-push-threshold={threshold}"));
        let preview = target.sync(&config(text), &[&limit, "--dry-run"]);
        assert_eq!(state(&target), before);
        let report = target.sync(&config(text), &[&limit]);
        assert_eq!((&preview["mode"], &report["mode"]), (&json!(mode), &json!(mode)), "{report}");
        assert_eq!(preview["operations"], report["operations"]);
        assert_ne!(target.worker(), before.0);
        assert_in_step(&target, &config(text));
    }
    assert_eq!(target.open_transactions(), 0);
}

#[test]
fn servers_and_map_entries_change_with_no_reload() {
    for version in ["3.0", "3.4"] {
        let (target, old) = (Target::start(version, version), with_map());
        target.sync(&[("haproxy.cfg", &old), ("maps/paths.map", "/a 1\n/b 2\n")], &[]);
        let worker = target.worker();
        let moved = old.replace(":8001", ":8003 weight 7\n  server b 127.0.0.1:8002");
        let files = [("haproxy.cfg", &*moved), ("maps/paths.map", "/a one two\n/c/d 3\n")];
        assert_eq!(target.sync(&files, &[])["reload"], Value::Null);
        let servers = target.ask("show servers state app");
        assert!(servers.contains(" a 127.0.0.1 2 0 7 ") && servers.contains(" 8003 "), "{servers}");
        assert!(servers.contains(" b 127.0.0.1 2 0 "), "{servers}");
        let map = target.ask("show map maps/paths.map");
        assert!(
            map.contains("/a one two") && map.contains("/c/d 3") && !map.contains("/b"),
            "{map}"
        );
        assert_in_step(&target, &files);

        target.sync(&[("haproxy.cfg", &old), files[1]], &[]);
        assert!(!target.ask("show servers state app").contains(" b "));
        assert_eq!(target.worker(), worker);
    }
}

#[test]
fn a_map_that_the_api_knows_by_another_path_is_found_by_id_or_reloaded() {
    let text = with_map().replace("maps/", "FOLDER/maps/");
    for (version, reloads) in [("3.2", false), ("3.4", true)] {
        // Only the specification of 3.4 is at hand, and it forbids ids.
        let variables = [("STANDIN_API_VERSION", version), ("STANDIN_OPENAPI", "")];
        let target = Target::start_with("3.2", &variables);
        target.sync(&[("haproxy.cfg", &text), ("maps/paths.map", "/a old\n")], &[]);
        let report = target.sync(&[("haproxy.cfg", &text), ("maps/paths.map", "/a new\n")], &[]);
        assert_eq!(report["reload"].to_string().contains("maps_dir"), reloads, "{report}");
        let show = format!("show map {}/maps/paths.map", target.folder.display());
        assert!(target.ask(&show).contains("/a new"));
    }
}

#[test]
fn files_come_before_the_configuration_and_only_bowlines_own_are_deleted() {
    for (version, reloads) in [("3.0", true), ("3.4", false)] {
        let target = Target::start("3.2", version);
        fs::write(target.folder.join("maps/theirs.map"), "a b\n").unwrap();
        let text = with_map().replace("web.sock", "web.sock ssl crt-list general/list.txt");
        let (first, second) = (certificate("first.test"), certificate("second.test"));
        let mut files = [
            ("ssl/site.pem", &*first),
            ("haproxy.cfg", &text),
            ("general/list.txt", "ssl/site.pem\n"),
            ("maps/paths.map", "/a 1\n"),
            ("maps/theirs.map", "a b\n"),
        ];
        target.sync(&files, &[]);
        assert_in_step(&target, &files);
        files[0].1 = &second;
        assert_eq!(target.sync(&files, &[])["reload"].is_string(), reloads);
        assert!(target.ask("show ssl cert ssl/site.pem").contains("second.test"));
        assert_in_step(&target, &config(&text));
        assert_eq!(target.file("ssl/site.pem"), second);

        target.sync(&config(BASE), &[]);
        assert!(state(&target).1.keys().eq(["haproxy.cfg", "maps/theirs.map"]));
    }
}

#[test]
fn a_refusal_changes_nothing() {
    let target = Target::start("3.2", "3.2");
    let good = with_map().replace("web.sock", "web.sock ssl crt ssl/site.pem");
    let (first, second) = (certificate("first.test"), certificate("second.test"));
    let files = [("haproxy.cfg", &*good), ("maps/paths.map", "/a 1\n"), ("ssl/site.pem", &first)];
    target.sync(&files, &[]);
    let before = state(&target);
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let clash = format!("frontend clash from base\n  bind {}\n", taken.local_addr().unwrap());
    for (addition, pem, name, words) in [
        ("  no-such-keyword\n", &second, "maps/new.map", "validate stage"),
        ("  server 'open\n", &second, "maps/new.map", "parse stage"),
        ("udp-lb dns\n", &second, "maps/new.map", "needs HAProxy Enterprise"),
        ("", &second, "maps/a.b.map", "another name"),
        (".if 0\n  retries 9\n.endif\n", &second, "maps/new.map", "meaning"),
        (&clash, &second, "maps/new.map", "reload stage"),
    ] {
        let text = good.clone() + addition;
        let bad = [
            ("haproxy.cfg", &*text),
            ("maps/paths.map", "/a 2\n"),
            ("ssl/site.pem", pem),
            (name, "a b\n"),
        ];
        assert_fails(&target.run(&bad, &[]), 1, words);
        assert_eq!(state(&target), before, "{words}");
        assert_in_step(&target, &files);
    }
    assert_eq!(target.open_transactions(), 0);
}

#[test]
fn credentials_come_from_variables_too_and_are_never_printed() {
    let mut target = Target::start("3.2", "3.2");
    target.url = target.url.replace("admin:", "nobody:");
    assert_fails(&target.run(&config(BASE), &[]), 2, "check the user name and the password");
    target.url = target.url.replace(&format!("nobody:{PASSWORD}@"), "") + "/v3/";
    let mut command = target.command(&config(BASE), &[]);
    command.env("BOWLINE_DATAPLANE_USERNAME", "admin").env("BOWLINE_DATAPLANE_PASSWORD", PASSWORD);
    assert!(String::from_utf8_lossy(&command.output().unwrap().stdout).contains("raw_initial"));
}

#[test]
fn https_trusts_only_the_given_ca() {
    let (folder, ca) = (tempfile::tempdir().unwrap(), authority("right"));
    let key = KeyPair::generate().unwrap();
    let leaf = CertificateParams::new(["127.0.0.1".to_owned()]).unwrap().signed_by(&key, &ca);
    let write = |name: &str, text: String| {
        fs::write(folder.path().join(name), text).unwrap();
        folder.path().join(name).display().to_string()
    };
    let pem = write("api.pem", leaf.unwrap().pem() + &key.serialize_pem());
    let target = Target::start_with_tls("3.2", pem.as_ref());
    let before = state(&target);
    for (text, words) in [(authority("wrong").pem(), "certificate"), (String::new(), "holds no")] {
        let output = target.run(&config(BASE), &["--ca", &write("ca.pem", text), "-o", "json"]);
        assert_fails(&output, 2, words);
        assert!(!String::from_utf8_lossy(&output.stdout).contains(PASSWORD));
    }
    assert_fails(&target.run(&config(BASE), &[]), 2, "connect stage");
    assert_eq!(state(&target), before);
    let output = target.run(&config(BASE), &["--ca", &write("ca.pem", ca.pem())]);
    assert!(output.status.success() && !format!("{output:?}").contains(PASSWORD), "{output:?}");
    assert_ne!(target.worker(), before.0);
}

#[test]
fn ca_and_crl_files_come_first_go_last_and_change_at_run_time() {
    let options = "ssl crt-list general/list.txt verify required \
                   ca-file general/ca.pem crl-file general/crl.pem";
    let text = BASE.replace("web.sock", &format!("web.sock {options}"));
    let site = certificate("site.test");
    for (version, reloads) in [("3.0", true), ("3.4", false)] {
        let target = Target::start("3.2", version);
        for name in ["first-ca", "second-ca"] {
            let ca = authority(name);
            let files = [
                ("haproxy.cfg", &*text),
                ("ssl/site.pem", &site),
                ("general/list.txt", "ssl/site.pem\n"),
                ("general/ca.pem", &ca.pem()),
                ("general/crl.pem", &revocations(&ca)),
            ];
            let (worker, report) = (target.worker(), target.sync(&files, &[]));
            assert_eq!(target.worker() != worker, reloads || name == "first-ca", "{report}");
            assert!(target.ask("show ssl ca-file general/ca.pem").contains(name));
            assert!(target.ask("show ssl crl-file general/crl.pem").contains(name));
            assert_in_step(&target, &files);
        }
        target.sync(&config(BASE), &[]);
        assert!(state(&target).1.keys().eq(["haproxy.cfg"]));
        if Target::has_stand_in() {
            let requests = target.requests();
            let is_deletion =
                |one: &&String| one.starts_with("DELETE") && one.contains("/storage/");
            let last = requests.rsplit(|one| one.contains("force_reload")).next().unwrap();
            assert_eq!(last.iter().filter(is_deletion).count(), 4, "{requests:#?}");
        }
    }
}

#[test]
fn a_certificate_that_comes_with_a_reload_ends_up_live() {
    for (version, reloads) in [("3.0", 2), ("3.4", 1)] {
        let target = Target::start("3.2", version);
        let old = BASE.replace("web.sock", "web.sock ssl crt ssl/site.pem");
        target.sync(&[("haproxy.cfg", &old), ("ssl/site.pem", &certificate("first.test"))], &[]);
        let (new, second) = (old.replace("roundrobin", "leastconn"), certificate("second.test"));
        let files = [("haproxy.cfg", &*new), ("ssl/site.pem", &second)];
        target.sync(&files, &[]);
        assert!(target.ask("show ssl cert ssl/site.pem").contains("second.test"));
        assert_eq!(target.file("ssl/site.pem"), second);
        assert_in_step(&target, &files);
        if Target::has_stand_in() {
            let all = target.requests().into_iter().filter(|one| one.contains("force_reload"));
            assert_eq!(all.count(), 1 + reloads);
        }
    }
}

#[test]
fn an_enterprise_target_checks_its_own_sections_and_gets_them_raw() {
    if !Target::has_stand_in() {
        return;
    }
    let target = Target::start_with("3.2", &[("STANDIN_EDITION", "enterprise")]);
    target.sync(&config(BASE), &[]);
    let text = format!("{BASE}\nudp-lb dns\n  dgram-bind 127.0.0.1:5353\n  balance roundrobin\n");
    let seen = target.requests().len();
    assert_eq!(target.sync(&config(&text), &[])["mode"], "raw_fallback");
    let requests = target.requests().split_off(seen);
    let first_push = requests.iter().find(|one| one.contains("POST /v3/services/haproxy/conf"));
    assert!(first_push.unwrap().contains("only_validate=true"), "{requests:#?}");
    assert!(target.file("haproxy.cfg").contains("dgram-bind 127.0.0.1:5353"));
    assert_in_step(&target, &config(&text));
    target.sync(&config(BASE), &[]);
    assert!(!target.file("haproxy.cfg").contains("udp-lb"));
}

#[test]
fn a_conflict_is_retried_three_times_unless_forced() {
    if !Target::has_stand_in() {
        return;
    }
    let (target, new) = (Target::start("3.2", "3.2"), BASE.replace("roundrobin", "leastconn"));
    target.sync(&config(BASE), &[]);
    let conflicts = json!({"count": 4, "method": "PUT", "path": "transactions/", "status": 409});
    inject(&target, conflicts.clone());
    assert_fails(&target.run(&config(&new), &[]), 2, "409");
    assert_in_step(&target, &config(BASE));
    inject(&target, conflicts);
    assert_eq!(target.sync(&config(&new), &["--policy", "apply-force"])["retries"], 4);
    assert_eq!(target.open_transactions(), 0);
}

#[test]
fn a_signal_leaves_no_transaction_open() {
    if !Target::has_stand_in() {
        return;
    }
    let (target, new) = (Target::start("3.2", "3.2"), BASE.replace("roundrobin", "leastconn"));
    target.sync(&config(BASE), &[]);
    inject(&target, json!({"path": "configuration/backends", "status": "hang"}));
    let mut sync = target.command(&config(&new), &[]).spawn().unwrap();
    let requests = || target.call("GET", "/standin/requests", &Value::Null).to_string();
    assert!(within(PATIENCE, || requests().contains("configuration/backends")));
    let pid = rustix::process::Pid::from_child(&sync);
    rustix::process::kill_process(pid, rustix::process::Signal::TERM).unwrap();
    assert_eq!(sync.wait().unwrap().code(), Some(2));
    assert_eq!(target.open_transactions(), 0);
    target.sync(&config(&new), &[]);
    assert!(target.file("haproxy.cfg").contains("leastconn"));
}

/// Fails each request of a sync in turn. The kinds of fault take turns too, unless
/// `BOWLINE_TEST_ALL_FAULTS` asks for each kind at each step.
fn survives_a_fault_at_each_step(changes_structure: bool, arguments: &[&str]) {
    if !Target::has_stand_in() {
        return;
    }
    let faults = json!([401, 409, "drop-after", 429, 500, "drop", "hang"]);
    let faults = faults.as_array().unwrap();
    let target = Target::start("3.2", "3.2");

    let generation = |number: usize| {
        let retries = if changes_structure { number } else { 1 };
        let backend = format!("retries {retries}\n  server s{number} 127.0.0.1:8001");
        (with_map().replace("server a 127.0.0.1:8001", &backend), format!("/a v{number}.\n"))
    };
    let run_within = |number, timeout| {
        let arguments = [arguments, &["--timeout", timeout]].concat();
        let (text, map) = generation(number);
        target.run(&[("haproxy.cfg", &text), ("maps/paths.map", &map)], &arguments)
    };
    let run = |number| run_within(number, "30s");
    let is_at = |number| {
        let (server, entry) = (format!(" s{number} 127.0.0.1"), format!("/a v{number}."));
        target.ask("show servers state app").contains(&format!("{server} 2 0 "))
            && target.ask("show map maps/paths.map").contains(&entry)
            && target.file("haproxy.cfg").contains(&server)
            && target.file("maps/paths.map").contains(&entry)
    };
    let requests =
        || target.call("GET", "/standin/requests", &Value::Null).as_array().unwrap().len();
    assert!(run(0).status.success());
    let before = requests();
    assert!(run(1).status.success());
    let turns =
        if std::env::var_os("BOWLINE_TEST_ALL_FAULTS").is_some() { faults.len() } else { 1 };
    let cases = (0..requests() - before).flat_map(|step| (0..turns).map(move |turn| (step, turn)));
    for (number, (step, turn)) in (2..).zip(cases) {
        let fault = json!({"skip": step, "status": faults[(step + turn) % faults.len()]});
        inject(&target, fault.clone());
        let output = run_within(number, if fault["status"] == "hang" { "2s" } else { "30s" });
        inject(&target, json!({}));
        assert_eq!(target.open_transactions(), 0, "{fault}");
        if !output.status.success() {
            assert!(is_at(number - 1) || is_at(number), "{fault}: {output:?}");
            let repair = run(number);
            assert!(repair.status.success(), "{fault}: {repair:?}");
        }
        assert!(is_at(number), "{fault}: {output:?}");
    }
}

#[test]
fn the_runtime_lane_survives_a_fault_at_each_step() {
    survives_a_fault_at_each_step(false, &[]);
}

#[test]
fn a_transaction_survives_a_fault_at_each_step() {
    survives_a_fault_at_each_step(true, &[]);
}

#[test]
fn a_raw_push_survives_a_fault_at_each_step() {
    survives_a_fault_at_each_step(true, &["--raw-push-threshold", "1"]);
}
