//! Against Debian's `docker-registry`, and skopeo.

use std::net::TcpStream;
use std::os::unix::fs::PermissionsExt;
use std::process::{Child, Command};
use std::rc::Rc;
use std::{fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use rustix::process::Signal;
use serde_json::{Value, json};

use super::user::User;
use super::{says, using};
use crate::agent::Pod;
use crate::rig::cluster::Cluster;
use crate::rig::controller::Controller;
use crate::rig::*;

const PASSWORD: &str = "correct horse";
const USERS: &str = "team:$2y$04$w/LjnByqGJy3YThcReptMOMZIx/Th5uCSkpu39cAifel9RrMxaHFi";

struct Registry {
    address: String,
    /// Empty for one with neither TLS nor a password.
    ca: String,
    process: Child,
    files: User,
}

impl Registry {
    fn start(is_guarded: bool) -> Self {
        let (address, files) = (format!("127.0.0.1:{}", network::free_port()), User::new());
        let storage = json!({"filesystem": {"rootdirectory": files.home}});
        let mut settings = json!({"version": "0.1", "storage": storage, "http": {"addr": address}});
        let Certificate { mut pem, key, .. } = Certificate::new("127.0.0.1");
        for (name, text) in [("tls.crt", &*pem), ("tls.key", &key), ("users", USERS)] {
            files.write(name, text);
        }
        if is_guarded {
            settings["http"]["tls"] = json!({"certificate": "tls.crt", "key": "tls.key"});
            settings["auth"] = json!({"htpasswd": {"realm": "tests", "path": "users"}});
        } else {
            pem.clear();
        }
        files.write("settings.yaml", settings.to_string());
        let log = || append_to(&files.home.join("log"));
        let mut command = Command::new("docker-registry");
        command
            .args(["serve", "settings.yaml"])
            .current_dir(&files.home)
            .stdout(log())
            .stderr(log());
        let registry =
            Self { process: command.spawn().expect("docker-registry"), ca: pem, address, files };
        assert!(within(PATIENCE, || TcpStream::connect(&registry.address).is_ok()));
        registry
    }

    fn docker_config(&self) -> String {
        json!({"auths": {&self.address: {"auth": BASE64_STANDARD.encode(format!("team:{PASSWORD}"))}}}).to_string()
    }

    fn admit(&self, user: &User) {
        user.write(".docker/config.json", self.docker_config());
        user.write(".config/bowline/catalog.yaml", json!({"ca": self.ca}).to_string());
    }
}

impl Drop for Registry {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
        if thread::panicking() {
            print_tail(&self.files.home.join("log"), 5);
        }
    }
}

#[test]
fn a_real_registry_is_plain_only_when_asked_and_its_tags_have_states() {
    let (registry, author, user) = (Registry::start(false), User::new(), User::new());
    let (at, digest) =
        (format!("{}/team/hello", registry.address), author.build("hello", "1.0.0", "one"));
    author.fails(
        &format!("catalog push hello {at}"),
        2,
        "(?s)cannot trust the registry.*--insecure",
    );
    let (_, pushed, progress) =
        author.run(&format!("catalog push hello {}/team/ --insecure", registry.address), "");
    assert_eq!(pushed, format!("pushed {at}:1.0.0@{digest}\n"), "{progress}");
    assert!(progress.contains("pushing 2 of 2"), "{progress}");
    author.ok(&format!("catalog push hello {at}:stable --insecure"));

    let settings = json!({"aliases": {"hi": at}, "insecureRegistries": [registry.address]});
    user.write(".config/bowline/catalog.yaml", settings.to_string());
    user.ok("catalog pull hi");
    user.ok("catalog pull hi:stable");
    user.fails("catalog pull hi:9.9.9", 2, "404");
    author.build("hello", "1.0.0", "changed");
    author.fails(
        &format!("catalog push hello {at} --insecure"),
        1,
        "already exists in the registry",
    );
    author.ok(&format!("catalog push hello {at} --insecure --force"));
    author.build("hello", "1.1.0", "two");
    author.ok(&format!("catalog push hello {at} --insecure"));
    let states = |user: &User, name: &str| {
        let tags = user.json(&format!("catalog tags {name} --insecure"));
        Value::from_iter(
            tags.as_array().unwrap().iter().map(|one| json!([one["tag"], one["state"]])),
        )
    };
    assert_eq!(
        states(&user, "hi"),
        json!([["stable", "present"], ["1.0.0", "changed"], ["1.1.0", "absent"]])
    );
    assert_eq!(states(&author, &format!("{at} 1.1")), json!([["1.1.0", "present"]]));
    user.fails("catalog pull hi:1.0.0", 1, "already exists in the catalog");

    user.build("hello", "3.0.0", "a namesake");
    user.fails(
        "catalog inspect hello",
        1,
        &format!("(?s)ambiguous.*{at}:1.0.0, localhost/hello:3.0.0"),
    );
}

#[test]
fn a_real_registry_takes_a_login_dockers_and_podmans_files_and_a_helper() {
    let (registry, user) = (Registry::start(true), User::new());
    let host = &registry.address;
    user.build("hello", "1.0.0", "");
    user.write("ca.pem", &registry.ca);
    let push = format!("catalog push hello {host}/hello --ca-file ca.pem");
    user.fails(
        &format!("catalog push hello {host}/hello"),
        2,
        "(?s)cannot trust the registry.*--ca-file",
    );
    user.fails(&push, 2, "(?s)401.*catalog login");

    let login = format!("catalog login {host} -u team --password-stdin --ca-file ca.pem");
    let (status, _, said) = user.run(&login, "Zq7xPlanted");
    assert!(
        status == 2 && said.contains("credentials are wrong") && !said.contains("Zq7x"),
        "{said}"
    );
    assert_eq!(user.run(&login, &format!("{PASSWORD}\n")).0, 0);
    assert_eq!(
        user.home.join(".config/bowline/auth.json").metadata().unwrap().permissions().mode()
            & 0o077,
        0
    );
    user.ok(&push);
    user.ok(&format!("catalog logout {host}"));

    let answer = json!({"Username": "team", "Secret": PASSWORD});
    user.write(
        "bin/docker-credential-vault",
        format!("#!/bin/sh\n[ \"$1 $(cat)\" = 'get {host}' ] && echo '{answer}'"),
    );
    fs::set_permissions(
        user.home.join("bin/docker-credential-vault"),
        fs::Permissions::from_mode(0o755),
    )
    .unwrap();
    for (file, text) in [
        (".docker/config.json", registry.docker_config()),
        (".config/containers/auth.json", registry.docker_config()),
        (".docker/config.json", json!({"credHelpers": {host: "vault"}}).to_string()),
        (".docker/config.json", json!({"auths": {host: {}}, "credsStore": "vault"}).to_string()),
    ] {
        user.fails(&push, 2, "401");
        user.write(file, text);
        user.ok(&push);
        fs::remove_file(user.home.join(file)).unwrap();
    }
}

#[test]
fn a_real_registry_serves_the_copy_that_skopeo_made_of_another() {
    let (first, second, author) = (Registry::start(false), Registry::start(true), User::new());
    let digest = author.build("hello", "1.0.0", "copied");
    author.ok(&format!("catalog push hello {}/hello --insecure", first.address));
    second.admit(&author);
    let skopeo = |from: String, to: String| {
        let flags = "--insecure-policy copy --src-tls-verify=false --dest-tls-verify=false --authfile .docker/config.json";
        let mut command = Command::new("skopeo");
        let output = command
            .args(flags.split(' '))
            .args([from, to])
            .current_dir(&author.home)
            .output()
            .expect("skopeo");
        assert!(output.status.success(), "{output:?}");
    };
    skopeo(
        format!("docker://{}/hello:1.0.0", first.address),
        format!("docker://{}/mirror:1.0.0", second.address),
    );
    skopeo(
        format!("oci:{}:hello:1.0.0", author.catalog().display()),
        "oci-archive:theirs.tar".into(),
    );
    assert_eq!(author.json("catalog load theirs.tar")[0]["digest"], digest);
    author.ok("catalog save hello --out ours.tar");
    skopeo("oci-archive:ours.tar".into(), format!("docker://{}/again:1", first.address));

    let mut w = World::with_folder("3.4");
    second.admit(&User::of(&w));
    w.configure(&using(&[&format!("{}/mirror@{digest}", second.address)]));
    w.start();
    says(&w, "hello", "copied");
    drop(second);
    User::of(&w).ok("render -f config.yaml --manifests manifests");
}

#[test]
fn in_a_real_cluster_a_real_registry_gives_a_library_that_outlives_it() {
    network::isolated(|| {
        let (cluster, pod, registry) =
            (Rc::new(Cluster::start()), Pod::start("3.4"), Registry::start(true));
        let (mut w, author, at) = (
            World::with_cluster(cluster.clone()),
            User::new(),
            format!("{}/hello", registry.address),
        );
        registry.admit(&author);
        let publish = |version, text| {
            let digest = author.build("hello", version, text);
            author.ok(&format!("catalog push hello:{version} {at}:stable"));
            digest
        };
        let first = publish("1.0.0", "one");
        let settings =
            json!({"pullSecrets": ["pull"], "ca": registry.ca, "aliases": {"hello": at}});
        let config =
            pod.enlist(&mut w, using(&[&format!("{at}@{first}")]).with("spec/catalog", settings));
        w.apply([ingress_class()]);
        let kubeconfig = cluster.kubeconfig();
        let flags = ["--kubeconfig", kubeconfig.to_str().unwrap(), "--config-name", "main"];
        w.controller.spawn(&flags);
        let status_has = |w: &World, pointer: &str, words: &str| {
            let field = || cluster.read(&config)["status"].pointer(pointer).map(Value::to_string);
            w.until(words, || field().is_some_and(|field| field.contains(words)));
        };
        status_has(&w, "/validationMessage", "the pull Secret pull cannot be read");
        let data = json!({".dockerconfigjson": BASE64_STANDARD.encode(registry.docker_config())});
        w.apply([object("v1", "Secret", "pull").with("data", data)]);
        says(&w, "hello", "one");
        status_has(&w, "/libraries/0/digest", &first);

        let second = publish("2.0.0", "two");
        w.apply([config.clone().with("spec/libraries", ["base", "ingress", "hello:stable"])]);
        says(&w, "hello", "two");
        status_has(&w, "/libraries/0/digest", &second);
        w.until("the state", || {
            let state = cluster.read(&object("v1", "Secret", "main-state"));
            let spec = BASE64_STANDARD
                .decode(state["data"]["last-good.v1alpha1.json"].as_str().unwrap_or_default());
            String::from_utf8(spec.unwrap()).unwrap().contains("hello:stable")
        });

        drop(registry);
        w.controller.signal(Signal::TERM);
        w.controller.wait();
        w.controller.spawn(&flags);
        w.served_app("later");
        says(&w, "hello", "two");
        w.apply([config.clone().with("spec/libraries", ["base", "ingress", "hello:3.0.0"])]);
        status_has(&w, "/validationMessage", "cannot reach the registry");
        status_has(&w, "/libraries/0/version", "2.0.0");
        w.served_app("last");
        says(&w, "hello", "two");
        assert!(!w.controller.log().contains(PASSWORD));
    });
}

#[test]
fn in_a_real_cluster_a_successor_that_a_real_registry_refuses_rolls_nothing_back() {
    network::isolated(|| {
        let (cluster, pod, registry) =
            (Rc::new(Cluster::start()), Pod::start("3.4"), Registry::start(true));
        let (mut w, at) =
            (World::with_cluster(cluster.clone()), format!("{}/hello", registry.address));
        // Only the first leader has the password, and the library is too large for the state Secret.
        let (leader, stranger) = (User::of(&w), User::new());
        registry.admit(&leader);
        leader.write("hello/files/ballast.txt", "x\n".repeat(300 << 10));
        leader.build("hello", "1.0.0", "new");
        leader.ok(&format!("catalog push hello {at}"));
        let config = pod.enlist(&mut w, using(&[]));
        let kubeconfig = cluster.kubeconfig();
        let flags = ["--kubeconfig", kubeconfig.to_str().unwrap(), "--config-name", "main"];
        w.controller.spawn(&flags);
        w.logs("this replica leads");
        w.until("the state", || cluster.get("/api/v1/secrets").to_string().contains("last-good"));
        let mut follower = Controller::new(&stranger.home, w.controller.haproxy.clone());
        follower.spawn(&flags);
        w.until("the follower", || {
            http("localhost/readyz").send(follower.admin_port).status == 200
        });

        w.apply([config.with("spec/libraries", ["base", "ingress", &format!("{at}:1.0.0")])]);
        says(&w, "hello", "new");
        w.until("its recall", || follower.log().contains("last good configuration is unusable"));
        w.controller.signal(Signal::TERM);
        w.controller.wait();
        w.until("a copy of the Pod's bundle", || follower.log().contains("what the others run"));
        assert_eq!(w.send(&http("any.test/hello")).body, "new");
    });
}
