//! Audits and the reaper, while changes flow.

use std::time::Duration;

use tokio::time::{Instant, sleep_until};

use super::rig::{Rig, application, certificate, on_each_version};
use crate::haproxy::Version;

/// Changes a server, a key of each kind of map, a certificate and a crt-list, and where HAProxy
/// can, a backend. Everything returns a few steps later, while the reaper may still hold it.
fn step(rig: &mut Rig, steady: u16, step: u16) {
    let (site, turn) = (&mut rig.site, step % 7);
    site.serve("app", &[steady]);
    *site.backends.get_mut("app").unwrap() += &format!("  server c{turn} 127.0.0.1:1 weight 0\n");
    site.set("maps/plain.map", format!("steady 1\nvalue {step}\nkey{turn} 1\n"));
    site.set("maps/kept.map", format!("key{turn} 1\n"));
    site.set("maps/regex.map", format!("^first{turn} 1\n^last 1\n"));
    site.set("certs/default.pem", certificate("default.test").0);
    if turn % 2 == 0 {
        site.set("certs/a.pem", certificate("a.test").0);
        site.set("certs.list", "certs/default.pem\ncerts/a.pem a.test\n");
        if rig.version >= Version::new(3, 4) {
            site.serve("extra", &[steady]);
        }
    } else {
        site.files.remove("certs/a.pem");
        site.set("certs.list", "certs/default.pem\n");
        site.backends.remove("extra");
    }
}

/// Does what is due, without waiting for more.
async fn due_chores(rig: &mut Rig) {
    assert!(!rig.local().chores().await, "{}", rig.version);
}

/// Replacing a map gives it a new version.
async fn map_version(rig: &Rig, name: &str) -> String {
    let listing = rig.list("show map").await;
    let line = listing.lines().find(|line| line.contains(name)).unwrap();
    line.split(' ').find(|word| word.starts_with("curr_ver=")).unwrap().to_owned()
}

#[tokio::test]
async fn changes_during_an_audit_are_neither_refused_nor_taken_for_drift() {
    on_each_version(async |rig| {
        let steady = application("steady").await;
        step(rig, steady, 0);
        rig.reload().await;
        let mut steps = 1..;
        for _ in 0..20 {
            assert!(!rig.local().audit().await);
            while rig.is_auditing() {
                let number = steps.next().unwrap();
                step(rig, steady, number);
                rig.live().await;
                due_chores(rig).await;
                let servers = rig.ask("show servers state app").await;
                let fields = servers.lines().map(|line| line.split(' ').collect::<Vec<_>>());
                let ready = fields.filter(|fields| fields.get(6) == Some(&"0"));
                let ready: Vec<_> = ready.map(|fields| fields[3].to_owned()).collect();
                assert_eq!(ready, [format!("s{steady}"), format!("c{}", number % 7)]);
            }
        }
        for map in ["plain.map", "kept.map"] {
            assert_eq!(map_version(rig, map).await, "curr_ver=0", "{}: {map}", rig.version);
        }
    })
    .await;
}

#[tokio::test]
async fn one_audit_repairs_drift_in_a_backend_and_a_map_that_keep_changing() {
    on_each_version(async |rig| {
        let steady = application("steady").await;
        step(rig, steady, 0);
        rig.reload().await;
        rig.ask(&format!("set server app/s{steady} state maint")).await;
        rig.ask("set map maps/plain.map steady drifted").await;
        assert!(!rig.local().audit().await);
        let mut last = 0;
        while rig.is_auditing() {
            last += 1;
            step(rig, steady, last);
            rig.live().await;
            due_chores(rig).await;
        }
        assert_eq!(rig.get("/").await, "steady");
        assert_eq!(rig.get("/tag?steady").await, "1|-|-");
        // The repair used the latest bundle, not the snapshot.
        assert_eq!(rig.get("/tag?value").await, format!("{last}|-|-"));
    })
    .await;
}

#[tokio::test]
async fn findings_about_an_earlier_worker_are_dropped() {
    on_each_version(async |rig| {
        rig.site.set("certs.list", "certs/default.pem\ncerts/a.pem a.test\n");
        rig.site.set("certs/a.pem", certificate("a.test").0);
        rig.reload().await;
        rig.ask("del ssl crt-list certs.list certs/a.pem").await;
        assert!(!rig.local().audit().await);
        rig.local().running.as_ref().unwrap().audit.as_ref().unwrap().finished().await;
        rig.site.frontend = "  http-request return status 418 if { path /tea }".into();
        rig.reload().await;
        assert!(!rig.chores_for(Duration::from_millis(50)).await);
        rig.live().await;
    })
    .await;
}

#[tokio::test]
async fn the_reaper_keeps_up_with_200_replacements_a_second_between_audits() {
    on_each_version(async |rig| {
        rig.reload().await;
        let start = Instant::now();
        for port in 1..=600 {
            rig.site.serve("app", &[port]);
            rig.live().await;
            if port % 50 == 0 {
                assert!(!rig.local().audit().await);
            }
            due_chores(rig).await;
            sleep_until(start + Duration::from_millis(5) * port.into()).await;
        }
        // A server drains for a second, so about 200 are always waiting.
        let servers =
            async |rig: &Rig| rig.list("show servers state").await.matches(" app ").count();
        let waiting = servers(rig).await;
        assert!(waiting < 400, "{}: {waiting}", rig.version);
        rig.until("the reaper", async |rig| servers(rig).await == 1).await;
    })
    .await;
}
