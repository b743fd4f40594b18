//! Failed reloads, drift, takeovers and deaths.

use std::fs;
use std::process::Stdio;
use std::time::Duration;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use super::rig::{application, certificate, echoes, on_each_version};
use crate::bundle::{Bundle, CONFIG, Document, Kind};
use crate::haproxy::Version;
use crate::sync::local::disk::{Disk, Snapshot};
use crate::sync::local::socket;
use crate::sync::local::{Haproxy, Local};
use crate::sync::{Error, Permit};

#[tokio::test]
async fn a_taken_port_fails_the_start_or_the_reload_and_the_good_files_return() {
    on_each_version(async |rig| {
        let mut bad = rig.site.clone();
        bad.frontend = format!("  bind 127.0.0.1:{}", application("squatter").await);
        bad.set("new.txt", "new");
        for is_running in [false, true] {
            let error = rig.local().apply(&bad.bundle(), Permit::Reload).await.unwrap_err();
            assert!(matches!(&error, Error::Permanent(t) if t.contains("cannot bind")), "{error}");
            assert_eq!(rig.read("new.txt"), None);
            if !is_running {
                rig.reload().await;
            }
        }
        assert!(rig.is_written().await);
        rig.site.serve("app", &[application("two").await]);
        rig.live().await;
        rig.until("the old worker", async |rig| rig.get("/").await == "two").await;
    })
    .await;
}

#[tokio::test]
async fn a_refused_command_owes_a_reload_while_endpoints_still_change() {
    on_each_version(async |rig| {
        rig.site.set("maps/plain.map", "key 1\n");
        rig.reload().await;
        rig.ask("clear map maps/plain.map").await;
        rig.site.set("maps/plain.map", "key 2\n");
        for name in ["two", "three"] {
            rig.site.serve("app", &[application(name).await]);
            assert!(rig.needs_reload().await.contains("set map"));
            assert_eq!([rig.get("/").await, rig.get("/").await], [name, name]);
        }
        rig.reload().await;
        rig.until("the entry", async |rig| rig.get("/tag?key").await == "2|-|-").await;
    })
    .await;
}

#[tokio::test]
async fn a_new_driver_takes_over_without_a_reload_and_reaps_what_was_left() {
    on_each_version(async |rig| {
        rig.site.set("maps/kept.map", "old 1\n");
        rig.reload().await;
        let worker = rig.worker().await;
        rig.site.set("maps/kept.map", "");
        rig.site.serve("app", &[application("two").await]);
        rig.live().await;
        rig.local().writer.flush().await.unwrap();
        let second = Local::open(rig.folder.clone(), Haproxy::Managed(rig.binary.clone())).await;
        assert!(second.err().unwrap().to_string().contains("another bowline"));

        rig.reopen().await;
        rig.live().await;
        assert_eq!(rig.get("/tag?old").await, "-|1|-");
        rig.until("the reaper", async |rig| {
            rig.get("/tag?old").await == "-|-|-"
                && rig.ask("show servers state").await.matches(" app ").count() == 1
        })
        .await;
        assert_eq!((rig.get("/").await.as_str(), rig.worker().await), ("two", worker));

        let master = rig.master().await;
        fs::write(rig.folder.join(".bowline/state.json"), "{ torn").unwrap();
        rig.reopen().await;
        assert!(rig.read(".bowline/state.json.unreadable").is_some());
        rig.reload().await;
        assert_eq!(rig.master().await, master);
        rig.driver.take().unwrap().shutdown(Duration::from_secs(30)).await;
        assert_eq!(rig.get("/").await, "refused");
    })
    .await;
}

#[tokio::test]
async fn a_takeover_undoes_no_change_that_was_live_and_not_yet_written() {
    on_each_version(async |rig| {
        rig.reload().await;
        let worker = rig.worker().await;
        let written = rig.local().running.as_ref().unwrap().snapshot();
        rig.site.set("denied.acl", "/secret\n");
        rig.site.serve("app", &[application("two").await]);
        if rig.version >= Version::new(3, 4) {
            rig.site.serve("extra", &[1]);
        }
        rig.site.set("maps/plain.map", "key undone\n");
        rig.live().await;
        rig.local().writer.write_now(written).await.unwrap();

        rig.reopen().await;
        assert!(rig.audit().await, "it needs the wanted bundle");
        assert_eq!([rig.get("/").await, rig.get("/secret").await], ["two", "403"]);
        rig.site.set("maps/plain.map", "");
        rig.live().await;
        assert_eq!([rig.get("/").await, rig.get("/secret").await], ["two", "403"]);
        assert_eq!((rig.get("/tag?key").await.as_str(), rig.worker().await), ("-|-|-", worker));
        assert_eq!(rig.list("show acl denied.acl").await.matches("/secret").count(), 1);
    })
    .await;
}

#[tokio::test]
async fn drift_is_repaired_by_socket_or_else_by_a_reload() {
    on_each_version(async |rig| {
        let (port, (pem, der)) = (application("two").await, certificate("a.test"));
        rig.site.serve("app", &[port]);
        rig.site.set("certs/a.pem", pem);
        rig.site.set("certs.list", "certs/default.pem\ncerts/a.pem a.test\n");
        rig.reload().await;
        fs::write(rig.folder.join(CONFIG), "edited").unwrap();
        fs::remove_file(rig.folder.join("maps/routes.map")).unwrap();
        let other = certificate("a.test").0.replace("\n\n", "\n");
        for command in [
            "set map maps/routes.map / elsewhere",
            "add acl denied.acl /",
            &format!("set server app/s{port} state maint"),
            &format!("add server app/stray 127.0.0.1:{}", application("stray").await),
            "set server app/stray state ready",
            &format!("set ssl cert certs/a.pem <<\n{other}"),
            "commit ssl cert certs/a.pem",
        ] {
            rig.ask(command).await;
        }
        assert!(!rig.audit().await);
        assert_eq!([rig.get("/").await, rig.get("/").await], ["two", "two"]);
        assert!(rig.presents("a.test", &der));
        rig.until("the files", async |rig| rig.is_written().await).await;

        rig.ask(&format!("set server app/s{port} state maint")).await;
        rig.ask(&format!("wait 5s srv-removable app/s{port}")).await;
        rig.ask(&format!("del server app/s{port}")).await;
        assert!(!rig.audit().await);
        assert_eq!(rig.get("/").await, "two");

        rig.ask("del ssl crt-list certs.list certs/a.pem").await;
        assert!(rig.audit().await);
        assert!(rig.needs_reload().await.contains("certs.list"));
    })
    .await;
}

#[tokio::test]
async fn a_killed_haproxy_is_started_again_with_the_latest_changes() {
    on_each_version(async |rig| {
        rig.reload().await;
        for (name, is_master) in [("two", false), ("three", true)] {
            rig.site.serve("app", &[application(name).await]);
            rig.live().await;
            let (master, info) = (rig.master().await, rig.ask("show info").await);
            let worker = info.lines().find_map(|line| line.strip_prefix("Pid: ")).unwrap();
            let victim = if is_master { master } else { Pid::from_raw(worker.parse().unwrap()) };
            kill_process(victim.unwrap(), Signal::KILL).unwrap();
            rig.until("a master", async |rig| {
                rig.master().await.is_some_and(|m| Some(m) != master)
            })
            .await;
            assert_eq!(rig.get("/").await, name);
            rig.live().await;
        }
    })
    .await;
}

#[tokio::test]
async fn shutdown_drains_for_the_grace_and_then_ends_every_stream() {
    on_each_version(async |rig| {
        rig.reload().await;
        let mut stream = rig.tunnel().await;
        let shutdown = tokio::spawn(rig.driver.take().unwrap().shutdown(Duration::from_secs(3)));
        while rig.get("/").await != "refused" {}
        assert!(echoes(&mut stream).await || shutdown.is_finished());
        shutdown.await.unwrap();
        assert!(!echoes(&mut stream).await);
        assert_eq!(rig.master().await, None);
    })
    .await;
}

#[tokio::test]
async fn a_sidecar_waits_for_its_master_and_notices_a_foreign_reload() {
    on_each_version(async |rig| {
        let master_socket = rig.folder.join("master.sock");
        rig.driver = None;
        let bootstrap = format!("listen wait\n  bind 127.0.0.1:{}\n", rig.site.port);
        fs::write(rig.folder.join(CONFIG), &bootstrap).unwrap();
        let sidecar = Haproxy::Sidecar { master_socket: master_socket.clone() };
        rig.driver = Some(Local::open(rig.folder.clone(), sidecar).await.unwrap());
        let bundle = rig.site.bundle();
        assert!(matches!(rig.local().apply(&bundle, Permit::Reload).await, Err(Error::Passing(_))));
        assert_eq!(rig.read(CONFIG), Some(bootstrap));

        let mut master = tokio::process::Command::new(&rig.binary);
        master.args(["-W", "-db", "-S", "unix@master.sock", "-f", CONFIG]).current_dir(&rig.folder);
        let _master = master.stderr(Stdio::null()).kill_on_drop(true).spawn().unwrap();
        rig.until("the master", async |rig| rig.driver.as_ref().unwrap().version().is_some()).await;
        rig.reload().await;
        rig.until("the routes", async |rig| rig.get("/").await == "one").await;

        socket::reload(&master_socket).await.unwrap();
        while !rig.chores_for(Duration::from_millis(50)).await {}
        assert!(rig.needs_reload().await.contains("something else"));
        rig.reload().await;
        rig.driver.take().unwrap().shutdown(Duration::ZERO).await;
        assert_eq!(rig.get("/").await, "one");
    })
    .await;
}

#[tokio::test]
async fn paths_that_leave_the_folder_or_collide_are_refused() {
    let folder = TempDir::new().unwrap();
    let sidecar = Haproxy::Sidecar { master_socket: folder.path().join("master.sock") };
    let mut local = Local::open(folder.path().into(), sidecar).await.unwrap();
    let absolute = folder.path().join("a").display().to_string();
    for path in [&absolute, "a/../b", "", "./a", ".bowline/a", "master.sock", "haproxy.cfg/a"] {
        let bundle = snapshot(&[(CONFIG, ""), (path, "")]).bundle;
        let result = local.apply(&bundle, Permit::Runtime).await;
        assert!(matches!(result, Err(Error::Permanent(_))), "{path}");
    }
}

#[test]
fn an_interrupted_write_is_undone_before_its_commit_and_finished_after_it() {
    let old = snapshot(&[(CONFIG, "old"), ("gone", "old")]);
    let new = snapshot(&[(CONFIG, "new"), ("maps/a", "new")]);
    // A folder in the way stops the write at that file.
    for (obstacle, expected) in [(".bowline/staged/state.json", &old), (CONFIG, &new)] {
        let folder = TempDir::new().unwrap();
        let (mut disk, _) = Disk::open(folder.path().into()).unwrap();
        disk.write(&old, false).unwrap();
        let obstacle = folder.path().join(obstacle);
        let _ = fs::remove_file(&obstacle);
        fs::create_dir(&obstacle).unwrap();
        disk.write(&new, false).unwrap_err();
        drop(disk);
        let _ = fs::remove_dir(&obstacle);

        let (_, stored) = Disk::open(folder.path().into()).unwrap();
        assert_eq!(stored.unwrap().bundle, expected.bundle);
        assert_ne!(folder.path().join("gone").exists(), folder.path().join("maps/a").exists());
        assert!(!folder.path().join(".bowline/staged").exists());
    }
}

#[test]
fn state_of_the_first_format_opens() {
    let folder = TempDir::new().unwrap();
    let digest = "e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855";
    let state = serde_json::json!({
        "format": 1,
        "worker": { "pid": 8, "started": "1797829475.123456" },
        "files": { "a.map": { "sha256": digest, "kind": "map", "retainMs": 30000 } },
        "removed": {},
    });
    fs::create_dir(folder.path().join(".bowline")).unwrap();
    fs::write(folder.path().join(".bowline/state.json"), state.to_string()).unwrap();
    fs::write(folder.path().join("a.map"), "").unwrap();
    let stored = Disk::open(folder.path().into()).unwrap().1.unwrap();
    assert!(stored.worker.is_some());
    assert_eq!(stored.bundle.files["a.map"].retain, Some(Duration::from_secs(30)));
}

#[test]
fn the_driver_can_move_between_threads() {
    fn is_send(_: impl Future + Send) {}
    is_send(async {
        let haproxy = Haproxy::Managed("haproxy".into());
        let mut local = Local::open("unused".into(), haproxy).await?;
        local.chore_due().await;
        local.chores().await;
        local.audit().await;
        local.apply(&Bundle::default(), Permit::Runtime).await?;
        local.shutdown(Duration::ZERO).await;
        Ok::<_, Error>(())
    });
}

fn snapshot(files: &[(&str, &str)]) -> Snapshot {
    let files = files.iter().map(|(path, text)| (*path, Document::new(Kind::File, *text)));
    Snapshot { bundle: Bundle { files: files.collect() }, worker: None }
}
