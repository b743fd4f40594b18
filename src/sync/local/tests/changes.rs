//! Changes at run time, and the reloads that others need.

use std::time::Duration;

use super::rig::{application, certificate, echoes, mode, on_each_version};
use crate::haproxy::Version;
use crate::sync::local::socket::Command;

#[tokio::test]
async fn servers_and_maps_change_without_a_reload_and_reach_the_disk() {
    on_each_version(async |rig| {
        rig.needs_reload().await;
        rig.reload().await;
        assert_eq!(rig.local().version(), Some(rig.version));
        assert_eq!(rig.get("/").await, "one");
        let worker = rig.worker().await;

        rig.site.serve("app", &[application("two").await]);
        let many: String = (0..2000).map(|n| format!("key{n} value {n}\n")).collect();
        rig.site.set("maps/plain.map", format!("a;b x; show info \\ <<\n{many}"));
        rig.site.set("denied.acl", "/private\n");
        rig.site.set("notes/unused.txt", "on disk only");
        rig.live().await;
        assert_eq!(rig.get("/").await, "two");
        assert_eq!(rig.get("/private").await, "403");
        assert_eq!(rig.get("/tag?a;b").await, "x; show info \\ <<|-|-");
        assert_eq!(rig.get("/tag?key1999").await, "value 1999|-|-");
        rig.until("the files", async |rig| rig.is_written().await).await;
        assert_eq!(
            (mode(&rig.folder), mode(&rig.folder.join("certs/default.pem"))),
            (0o700, 0o600)
        );

        std::fs::write(rig.folder.join("foreign.txt"), "not ours").unwrap();
        rig.site.set("maps/plain.map", "a;b y\t; \\ <<\n");
        rig.site.set("denied.acl", "");
        rig.site.files.remove("notes/unused.txt");
        rig.live().await;
        assert_eq!(rig.get("/tag?a;b").await, "y\t; \\ <<|-|-");
        assert_eq!(rig.get("/tag?key1999").await, "-|-|-");
        assert_eq!(rig.get("/private").await, "503");
        rig.until("the deletion", async |rig| !rig.folder.join("notes").exists()).await;
        assert!(rig.read("foreign.txt").is_some());
        assert!(!rig.audit().await);
        assert_eq!(rig.worker().await, worker);
    })
    .await;
}

#[tokio::test]
async fn endpoints_do_not_wait_for_a_reload() {
    on_each_version(async |rig| {
        rig.reload().await;
        rig.site.frontend = "  http-request return status 418 if { path /tea }".into();
        rig.site.serve("app", &[application("two").await]);
        assert!(rig.needs_reload().await.contains("frontend web"));
        assert_eq!([rig.get("/").await, rig.get("/tea").await], ["two", "503"]);
        rig.reload().await;
        rig.until("the new rule", async |rig| rig.get("/tea").await == "418").await;
        rig.live().await;
    })
    .await;
}

#[tokio::test]
async fn a_removed_server_keeps_its_streams_and_can_return_until_it_is_reaped() {
    on_each_version(async |rig| {
        let (first, second) = (application("first").await, application("second").await);
        rig.site.serve("app", &[first]);
        rig.reload().await;
        let mut stream = rig.tunnel().await;
        rig.site.serve("app", &[second]);
        rig.live().await;
        rig.chores_for(Duration::from_millis(1500)).await;
        assert_eq!(rig.get("/").await, "second");
        assert!(echoes(&mut stream).await);

        rig.site.serve("app", &[first]);
        rig.live().await;
        drop(stream);
        let name = format!(" s{second} ");
        rig.until("the reaper", async |rig| !rig.ask("show servers state").await.contains(&name))
            .await;
        assert_eq!(rig.get("/").await, "first");
    })
    .await;
}

#[tokio::test]
async fn backends_come_go_and_return_without_a_reload_where_haproxy_can() {
    on_each_version(async |rig| {
        rig.reload().await;
        let without = rig.site.clone();
        for name in ["fresh", "revived"] {
            rig.site.serve("extra", &[application(name).await]);
            rig.site.set("maps/routes.map", "/ app\n/extra extra\n");
            if rig.version < Version::new(3, 4) {
                return assert!(rig.needs_reload().await.contains("backend extra"));
            }
            rig.live().await;
            assert_eq!([rig.get("/extra").await, rig.get("/extra").await], [name, name]);
            rig.ask("unpublish backend extra").await;
            assert!(!rig.audit().await);
            assert_eq!(rig.get("/extra").await, name);
            rig.site = without.clone();
            rig.live().await;
            assert_eq!(rig.get("/extra").await, "503");
        }
        rig.until("the reaper", async |rig| !rig.ask("show backend").await.contains("extra")).await;
    })
    .await;
}

#[tokio::test]
async fn retained_entries_stay_a_while_and_first_match_maps_keep_their_order() {
    on_each_version(async |rig| {
        rig.site.set("maps/kept.map", "old 1\nback 1\n");
        rig.site.set("maps/regex.map", "^old$ 1\n^a short\n");
        rig.reload().await;
        rig.site.set("maps/kept.map", "");
        rig.site.set("maps/regex.map", "^ab long\n^a short\n");
        rig.live().await;
        assert_eq!(rig.get("/tag?abc").await, "-|-|long");
        assert_eq!(rig.get("/tag?old").await, "-|1|1");
        rig.site.set("maps/kept.map", "back 2\n");
        rig.live().await;
        rig.until("the reaper", async |rig| rig.get("/tag?old").await == "-|-|-").await;
        assert_eq!(rig.get("/tag?back").await, "-|2|-");
    })
    .await;
}

#[tokio::test]
async fn certificates_are_added_rotated_and_removed_without_a_reload() {
    on_each_version(async |rig| {
        rig.reload().await;
        let without = rig.site.clone();
        let list = "certs/default.pem\ncerts/a.pem b.test\n";
        rig.site.set("certs/ca.pem", certificate("ca.test").0);
        rig.site.set("certs.list", format!("{list}certs/a.pem [ca-file certs/ca.pem] a.test\n"));
        let pairs = [certificate("a.test"), certificate("a.test")];
        for (pem, der) in &pairs {
            rig.site.set("certs/a.pem", pem);
            rig.live().await;
            assert!(rig.presents("a.test", der));
            assert!(!rig.audit().await);
        }
        rig.site.set("certs.list", list);
        rig.live().await;
        assert!(!rig.presents("a.test", &pairs[1].1));
        assert!(rig.ask("show ssl crt-list certs.list").await.contains("b.test"));
        rig.site = without;
        rig.live().await;
        rig.until("the reaper", async |rig| !rig.ask("show ssl cert").await.contains("a.pem"))
            .await;
    })
    .await;
}

#[tokio::test]
async fn a_refused_certificate_holds_up_no_endpoint_and_leaves_no_reload_owed() {
    on_each_version(async |rig| {
        rig.reload().await;
        let good = rig.site.clone();
        let (pem, der) = certificate("a.test");
        let other = certificate("a.test").0;
        let mismatched = format!(
            "{}\n{}",
            pem.split("\n\n").next().unwrap(),
            other.split("\n\n").last().unwrap()
        );
        let cases = [
            ("certs/default.pem", mismatched.as_str(), ""),
            ("certs/a.pem", "junk\n", "certs/a.pem a.test\n"),
            ("certs/a.pem", &pem, "certs/a.pem [alpn h2] a.test\ncerts/a.pem [bogus] b.test\n"),
        ];
        for ((path, content, entries), name) in cases.into_iter().zip(["a", "b", "c"]) {
            rig.site.set(path, content);
            rig.site.set("certs.list", format!("certs/default.pem\n{entries}"));
            rig.site.serve("app", &[application(name).await]);
            assert!(!rig.needs_reload().await.contains("BEGIN"));
            assert_eq!(rig.get("/").await, name);
            rig.site.files = good.files.clone();
            rig.live().await;
            assert!(!rig.presents("a.test", &der));
        }
        rig.site.set("certs/default.pem", pem);
        rig.live().await;
        assert!(rig.presents("a.test", &der));
    })
    .await;
}

#[tokio::test]
async fn more_commands_than_the_masters_buffer_holds_arrive_intact() {
    on_each_version(async |rig| {
        rig.reload().await;
        for letter in ["a", "b", "c"] {
            let value = |n: usize| letter.repeat(1 + n * n % 701);
            let entries: String = (0..600).map(|n| format!("key{n} {}\n", value(n))).collect();
            rig.site.set("maps/plain.map", entries);
            rig.live().await;
            let show = Command::new("show map maps/plain.map");
            let listing = rig.session().await.list(show).await.unwrap();
            assert!((0..600).all(|n| listing.contains(&format!(" key{n} {}\n", value(n)))));
        }
    })
    .await;
}
