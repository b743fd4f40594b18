use serde_json::{Value, json};

use super::*;
use crate::bundle::Document;
use crate::haproxy::testing::binaries;

const DEFAULTS: &str =
    "defaults\nmode http\ntimeout client 30s\ntimeout server 30s\ntimeout connect 30s\n";

fn bundle(config: &str, files: &[(&str, &str)]) -> Bundle {
    let mut bundle = Bundle::default();
    bundle.files.insert(CONFIG.into(), Document::new(Kind::Config, [DEFAULTS, config].concat()));
    for (path, text) in files {
        bundle.files.insert((*path).into(), Document::new(Kind::File, *text));
    }
    bundle
}

fn on_each_version(bundle: &Bundle, test: impl Fn(&dyn Fn(Value) -> Result<(), String>)) {
    for (version, binary) in binaries() {
        eprintln!("HAProxy {version}");
        let sandbox = Sandbox::start(bundle, &binary, "/etc/haproxy").unwrap();
        test(&|assertion| sandbox.check(&serde_json::from_value(assertion).unwrap()));
        let folder = sandbox.folder.path().to_owned();
        drop(sandbox);
        assert!(!folder.exists());
    }
}

fn key_pair(name: &str) -> (String, String) {
    let pair = rcgen::generate_simple_self_signed([name.to_owned()]).unwrap();
    (pair.cert.pem(), pair.signing_key.serialize_pem())
}

#[test]
fn both_sides_of_an_exchange_are_seen() {
    let config = "
        frontend web
          bind :80,127.0.0.9:81-82
          tcp-request connection reject if { src 198.51.100.0/24 }
          http-request track-sc0 src table app if { path /limited }
          http-request deny deny_status 429 if { sc0_http_req_cnt gt 2 }
          http-request deny deny_status 413 if { req.hdr_val(content-length) gt 100 }
          http-request set-header x-ends '%[src] %[dst]:%[dst_port]'
          default_backend app
        backend app
          stick-table type ipv6 size 10 store http_req_cnt
          default-server ssl verify none check
          server one app.invalid:443 proto h2 weight 3
    \n";
    on_each_version(&bundle(config, &[]), |check| {
        for passing in [
            json!({
                "request": {"host": "a", "method": "PUT", "path": "//a/../%2f?b", "body": "sent",
                    "port": 82, "address": "127.0.0.9", "clientAddress": "203.0.113.7"},
                "upstream": {"status": 500, "body": "made", "backends": {"app": {"status": 201}}},
                "expect": {"status": 201, "body": "made", "backend": "app", "method": "PUT",
                    "path": "//a/../%2f?b", "requestBody": "sent", "server": "app.invalid:443",
                    "serverTls": true, "serverOptions": {"proto": "h2", "sni": null},
                    "requestHeaders": {"X-Ends": "203.0.113.7 127.0.0.9:82", "cookie": null}},
            }),
            json!({"request": {"clientAddress": "2001:db8::7"},
                "expect": {"requestHeaders": {"x-ends": {"matches": "^2001:db8::7 "}}}}),
            json!({"request": {"clientAddress": "198.51.100.1"}, "expect": {"closed": true}}),
            json!({"request": {"bodySize": 4_000_000}, "expect": {"status": 413}}),
            json!({"request": {"path": "/limited"}, "repeat": 3,
                "expect": {"status": 429, "backend": null}}),
        ] {
            assert_eq!(check(passing), Ok(()));
        }
        for (expect, message) in [
            (json!({"status": 404}), "expected status 404, got 200 (200 from app)"),
            (json!({"backend": null}), "expected no backend, got app"),
            (json!({"backend": "web"}), "expected backend web, got app"),
            (json!({"closed": true}), "to close unanswered"),
            (json!({"path": "/a"}), r#"expected path "/a", got "/""#),
            (json!({"server": "two"}), "got one at app.invalid:443"),
            (json!({"serverTls": false}), "expected serverTls false"),
            (json!({"certificate": "a"}), r#"expected certificate "a", got none"#),
            (json!({"requestHeaders": {"x-ends": null}}), "expected no request header x-ends"),
            (json!({"responseHeaders": {"a": 1}}), r#"response header a: "1", got none"#),
            (json!({"also": [{"backend": "app", "method": "PUT"}]}), "at app, expected method"),
        ] {
            let error = check(json!({"expect": expect})).unwrap_err();
            assert!(error.contains(message), "{error}");
        }
        let error = check(json!({"request": {"port": 1}, "expect": {"status": 200}})).unwrap_err();
        assert!(error.contains("127.0.0.9:81-82"), "{error}");
    });
}

#[test]
fn tls_is_ended_or_passed_through_across_an_inner_hop() {
    let config = "
        frontend outer
          mode tcp
          bind :443
          tcp-request inspect-delay 30s
          tcp-request content accept if { req.ssl_hello_type 1 }
          use_backend through if { req.ssl_sni through.test }
          default_backend hop
        backend through
          mode tcp
          server pod 127.0.0.2:443
        backend hop
          mode tcp
          server inner abns@inner send-proxy-v2
        frontend inner
          bind abns@inner accept-proxy ssl crt /etc/haproxy/ssl/a.pem ca-file ssl/ca.pem verify optional
          http-request deny deny_status 413 if { req.hdr_val(content-length) gt 100 }
          http-request return status 200 hdr x-client '%[src] %[ssl_c_used]'
    \n";
    let ((served, served_key), (cert, key)) = (key_pair("a.test"), key_pair("client.test"));
    let files = [("ssl/a.pem", &*(served + &served_key)), ("ssl/ca.pem", &cert)];
    on_each_version(&bundle(config, &files), |check| {
        for passing in [
            json!({"request": {"tls": true, "host": "through.test"},
                "expect": {"backend": "through", "certificate": "stand-in.invalid"}}),
            json!({"request": {"clientCertificate": {"cert": cert, "key": key}},
                "expect": {"certificate": "a.test", "responseHeaders": {"x-client": "192.0.2.1 1"}}}),
        ] {
            assert_eq!(check(passing), Ok(()));
        }
    });
}

#[test]
fn a_script_reaches_only_stand_ins_and_listeners() {
    let config = "
        global
          lua-load general/ask.lua
        frontend web
          bind :80
          http-request lua.ask
          http-request deny deny_status 401 unless { var(txn.status) -m int 200 }
          default_backend app
        listen auth
          bind 127.0.0.1:9
          server one 127.0.0.2:80
        backend app
          server one 127.0.0.3:80
    \n";
    let script = r#"core.register_action("ask", {"http-req"}, function(txn)
        core.httpclient():get{url = "http://127.0.0.4:9/direct"}
        local socket = core.tcp()
        socket:connect("127.0.0.4", 9)
        socket:send("GET /raw HTTP/1.0\r\n\r\n")
        socket:receive("*l")
        txn:set_var("txn.status", core.httpclient():get{url = "http://127.0.0.1:9/ask"}.status)
    end)"#;
    on_each_version(&bundle(config, &[("general/ask.lua", script)]), |check| {
        let also = json!(["auth", {"backend": "lua", "path": {"matches": "/direct$"}},
            {"backend": "lua", "path": "/raw"}]);
        assert_eq!(check(json!({"expect": {"backend": "app", "also": also}})), Ok(()));
        let refused = json!({"upstream": {"backends": {"auth": {"status": 403}}},
            "expect": {"status": 401, "backend": null, "also": also}});
        assert_eq!(check(refused), Ok(()));
    });
}

#[test]
fn no_address_of_the_configuration_is_left() {
    let config = "
        global
          daemon
          user nobody
          chroot /nowhere
          pidfile /nowhere/pid
          nbthread 4
          zero-warning
          log 127.0.0.7:514 local0
          stats socket 127.0.0.7:9999
        peers mesh
          peer other 127.0.0.7:1024
          table shared type ip size 10 store http_req_cnt
        resolvers dns
          nameserver one 127.0.0.7:53
        ring logs
          server one 127.0.0.7:514
        log-forward relay
          dgram-bind 127.0.0.7:514
        mailers mail
          mailer one 127.0.0.7:25
        listen app
          .if version_atleast(99.0)
          bind :79
          .endif
          bind :80 interface nowhere thread 2 v4v6
          bind quic4@127.0.0.7:443 ssl
          log 127.0.0.7:514 local0
          source 127.0.0.7
          stick-table type ip size 10 peers mesh
          http-request track-sc0 src table mesh/shared
          http-request set-header x-count %[sc0_http_req_cnt]
          default-server source 127.0.0.7 agent-check agent-addr 127.0.0.7 agent-port 1
          server-template pod 2 pods.invalid:80 resolvers dns check addr 127.0.0.7 socks4 127.0.0.7:1
        backend old
          dispatch 127.0.0.7:80
    \n";
    let isolated = isolate::isolate(config, Path::new("")).unwrap().config;
    assert!(
        !["127.0.0.7", "nowhere", "invalid"].iter().any(|s| isolated.contains(s)),
        "{isolated}"
    );
    assert_eq!(isolated.lines().count(), config.lines().count());
    on_each_version(&bundle(config, &[]), |check| {
        let expect = json!({"server": "pods.invalid:80", "requestHeaders": {"x-count": 1}});
        assert_eq!(check(json!({"expect": expect})), Ok(()));
    });
}

#[test]
fn a_bad_configuration_is_told_from_a_missing_binary() {
    let start = |config, binary: &Path| Sandbox::start(&bundle(config, &[]), binary, "").err();
    let missing = Path::new("/nowhere/haproxy");
    assert!(matches!(start("", missing), Some(Error::Unavailable(_))));
    assert!(matches!(start("\"${A-bind}\" :80\n", missing), Some(Error::Refused(_))));
    let conditional = "frontend a\n.if 0\ncache b\n.endif\nbind :80\n";
    assert!(matches!(start(conditional, missing), Some(Error::Refused(_))));
    let whole = ".if 0\ncache b\n.endif\nfrontend a\n.if 1\nbind :80\n.endif\nmode tcp\n";
    assert!(matches!(start(whole, missing), Some(Error::Unavailable(_))));
    for (_, binary) in binaries() {
        let error = start("frontend a\nbind :80\nnonsense\n", &binary);
        assert!(matches!(&error, Some(Error::Refused(text)) if text.contains("haproxy.cfg:8")));
    }
}

#[test]
fn what_could_not_take_effect_is_refused() {
    let expect = json!({"status": 200});
    for assertion in [
        json!({"expect": {}}),
        json!({"expect": {"requestHeaders": {}}}),
        json!({"expect": {"status": 200, "body": null}}),
        json!({"expect": {"body": {"matches": "("}}}),
        json!({"expect": {"backend": null, "path": "/"}}),
        json!({"expect": {"also": [{"backend": "a", "status": 200}]}}),
        json!({"expect": expect, "repeat": 0}),
        json!({"expect": expect, "request": {"hots": "a"}}),
        json!({"expect": expect, "request": {"tls": false, "sni": "a"}}),
        json!({"expect": expect, "upstream": {"delay": "1h"}}),
    ] {
        assert!(serde_json::from_value::<Assertion>(assertion.clone()).is_err(), "{assertion}");
    }
}
