use super::*;
use crate::bundle::Document;
use crate::haproxy::testing::binaries;

/// Eight lines, so that a case begins on line 9.
const HEAD: &str = "global
  default-path origin /etc/haproxy
defaults
  mode http
  timeout client 1s
frontend web
  bind 127.0.0.1:8080
  # the case
";

fn bundle(case: &str) -> Bundle {
    let issued = rcgen::generate_simple_self_signed(["a.test".to_owned()]).unwrap();
    let pem = issued.cert.pem() + &issued.signing_key.serialize_pem();
    let files = [
        (CONFIG, Kind::Config, &*format!("{HEAD}{case}\n")),
        ("ssl/good.pem", Kind::Cert, &pem),
        ("ssl/bad.pem", Kind::Cert, "hunter2\n"),
        ("lists/good", Kind::CrtList, "/etc/haproxy/ssl/good.pem\n"),
        ("lists/bad-cert", Kind::CrtList, "ssl/good.pem\nssl/bad.pem b.test\n"),
        ("lists/bad-line", Kind::CrtList, "ssl/good.pem\nssl/good.pem [nope] b.test\n"),
        ("maps/a.map", Kind::Map, "10.0.0.1 a\n(( b\n"),
    ];
    let files = files.map(|(path, kind, text)| (Arc::<str>::from(path), Document::new(kind, text)));
    Bundle { files: files.into_iter().collect() }
}

fn options(dns: Dns) -> Options {
    Options { dns, background: false, base_dir: "/etc/haproxy".into() }
}

fn checker(binary: impl Into<PathBuf>) -> Checker {
    Checker::new(binary.into(), Duration::from_secs(60))
}

fn first_complaint(result: Result<(), Failure>) -> Complaint {
    match result {
        Err(Failure::Refused(complaints)) => complaints[0].clone(),
        other => panic!("not refused: {other:?}"),
    }
}

#[test]
fn what_haproxy_accepts_passes() {
    let cases = [
        "bind 127.0.0.1:1 ssl crt-list /etc/haproxy/lists/good\nuse_backend %[path,map(maps/a.map)]",
        "use_backend %[path,map(opt@maps/absent.map)]",
        "http-request return content-type text/plain string map(maps/absent.map)",
        ".if defined(NOPE)\ndefault_backend absent\n.endif",
        "frontend off\ndisabled\ndefault_backend absent",
    ];
    for (version, binary) in binaries() {
        for case in cases {
            let result = checker(&binary).check(&bundle(case), options(Dns::Strict));
            assert_eq!(result, Ok(()), "{version}: {case}");
        }
    }
}

#[test]
fn a_complaint_names_the_most_specific_place() {
    let cases = [
        ("no-such-keyword", CONFIG, Some(9)),
        ("backend b\nserver s 127.0.0.1:1 nope", CONFIG, Some(10)),
        ("bind 127.0.0.1:1 ssl crt ssl/bad.pem", "ssl/bad.pem", None),
        ("bind 127.0.0.1:1 ssl crt-list lists/bad-cert", "ssl/bad.pem", None),
        ("bind 127.0.0.1:1 ssl crt-list lists/bad-line", "lists/bad-line", Some(2)),
        ("use_backend %[path,map_reg(/etc/haproxy/maps/a.map)]", "maps/a.map", Some(2)),
        ("acl a src,map_ip(maps/a.map) -m found", "maps/a.map", Some(2)),
        ("backend b\nuse-server absent if TRUE", CONFIG, Some(9)),
    ];
    for (version, binary) in binaries() {
        for (case, file, line) in cases {
            let result = checker(&binary).check(&bundle(case), options(Dns::Lenient));
            let text = format!("{result:?}");
            let complaint = first_complaint(result);
            let place = (complaint.file.as_deref(), complaint.line);
            assert_eq!(place, (Some(file), line), "{version}: {text}");
            for noise in ["hunter2", ".scratch", "Fatal errors", "ALERT", "message: \"("] {
                assert!(!text.contains(noise), "{version}: {text}");
            }
        }
    }
}

#[test]
fn only_a_strict_check_needs_names_to_resolve() {
    let bundle = bundle("backend b\nserver s absent.invalid:80");
    for (version, binary) in binaries() {
        let checker = checker(binary);
        let lenient = Options { background: true, ..options(Dns::Lenient) };
        assert_eq!(checker.check(&bundle, lenient), Ok(()), "{version}");
        assert_eq!(first_complaint(checker.check(&bundle, options(Dns::Strict))).line, Some(10));
    }
}

#[test]
fn bad_syntax_and_missing_names_are_refused_without_haproxy() {
    for (case, cause) in [
        ("acl 'a", "not closed"),
        ("backend b from absent", "no defaults 'absent'"),
        ("default_backend absent", "no backend 'absent'"),
        ("http-request auth unless { http_auth(absent) }", "no userlist 'absent'"),
        ("use_backend %[path,map(/etc/haproxy/maps/absent)]", "no file './maps/absent'"),
    ] {
        let result = checker("/absent/haproxy").check(&bundle(case), options(Dns::Lenient));
        let text = first_complaint(result).to_string();
        assert!(text.starts_with("haproxy.cfg:9: ") && text.contains(cause), "{text}");
    }
}

#[test]
fn no_file_is_written_outside_the_private_folder() {
    let mut bundle = bundle("");
    bundle.files.insert("maps/../a".into(), Document::new(Kind::Map, ""));
    let result = checker("/absent/haproxy").check(&bundle, options(Dns::Lenient));
    assert_eq!(first_complaint(result).file.as_deref(), Some("maps/../a"));
}

#[test]
fn a_missing_or_slow_binary_says_nothing_about_the_bundle() {
    let hurried = binaries().into_iter().map(|(_, binary)| Checker::new(binary, Duration::ZERO));
    for checker in hurried.chain([checker("/absent/haproxy")]) {
        let result = checker.check(&bundle(""), options(Dns::Lenient));
        assert!(matches!(result, Err(Failure::Unavailable(_))), "{result:?}");
    }
}

#[test]
fn a_success_is_remembered_by_its_content() {
    let Some((_, binary)) = binaries().pop() else { return };
    let (mut checker, known) = (checker(binary), bundle(""));
    assert_eq!(checker.check(&known, options(Dns::Lenient)), Ok(()));
    checker.binary = "/absent/haproxy".into();
    assert_eq!(checker.check(&known, options(Dns::Lenient)), Ok(()));
    assert!(checker.check(&bundle("# other"), options(Dns::Lenient)).is_err());
}
