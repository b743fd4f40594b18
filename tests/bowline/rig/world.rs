//! What one case works with: a source of objects, Pods, a controller and a client.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::rc::Rc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fs, thread};

use serde_json::Value;
use tempfile::TempDir;

use super::cluster::Cluster;
use super::controller::Controller;
use super::pod::Pod;
use super::*;

/// A host that [`World::start`] sets up and no case changes.
pub const BYSTANDER: &str = "bystander.test";

/// Dropping it stops everything that it started, and prints the controller's log if the test failed.
pub struct World {
    // Declared before `work`, so that it stops before its folder is removed.
    pub controller: Controller,
    series: &'static str,
    cluster: Option<Rc<Cluster>>,
    applied: Vec<Value>,
    pods: Vec<Pod>,
    work: TempDir,
}

impl World {
    pub fn with_folder(series: &'static str) -> Self {
        let work = tempfile::Builder::new().prefix("bowline-").tempdir().unwrap();
        fs::create_dir(work.path().join("manifests")).unwrap();
        let controller =
            Controller::new(work.path(), installed(&format!("haproxy-{series}/haproxy")));
        Self { controller, series, cluster: None, applied: Vec::new(), pods: Vec::new(), work }
    }

    pub fn with_cluster(cluster: Rc<Cluster>) -> Self {
        let mut world = Self::with_folder("3.4");
        world.cluster = Some(cluster);
        world
    }

    pub fn cluster(&self) -> Rc<Cluster> {
        self.cluster.clone().expect("this case needs a cluster")
    }

    // Starting

    pub fn start(&mut self) {
        self.start_with(&[]);
    }

    /// Starts the controller with an IngressClass and [`BYSTANDER`], and waits until it serves.
    pub fn start_with(&mut self, flags: &[&str]) {
        let pod = self.app("bystander");
        self.apply([ingress_class(), ingress("bystander", BYSTANDER, "bystander")]);
        // Older series reload for each new backend, and would spend the test waiting out the default pace.
        if !self.adds_backends_live() && !self.path("config.yaml").exists() {
            self.configure(&config());
        }
        self.launch(flags);
        self.reaches(http(BYSTANDER), &pod);
        self.until_ready();
    }

    pub fn until_ready(&mut self) {
        let port = self.controller.admin_port;
        self.until("/readyz pass", || http("localhost/readyz").send(port).status == 200);
    }

    /// Only starts the controller, with `-f config.yaml` if the case wrote one.
    pub fn launch(&mut self, flags: &[&str]) {
        let (manifests, config) = (self.path("manifests"), self.path("config.yaml"));
        let kubeconfig = self.cluster.as_ref().map(|cluster| cluster.kubeconfig());
        let mut all = match &kubeconfig {
            Some(file) => vec!["--kubeconfig", file.to_str().unwrap(), "--local"],
            None => vec!["--manifests", manifests.to_str().unwrap()],
        };
        if config.exists() {
            all.extend(["-f", config.to_str().unwrap()]);
        }
        all.extend(flags);
        self.controller.spawn(&all);
    }

    // Changing things

    pub fn path(&self, name: &str) -> PathBuf {
        self.work.path().join(name)
    }

    /// Replaces a file, such as `manifests/app.yaml`, in one step.
    pub fn write(&self, name: &str, text: &str) {
        fs::write(self.path("draft"), text).unwrap();
        fs::rename(self.path("draft"), self.path(name)).unwrap();
    }

    pub fn remove(&self, name: &str) {
        fs::remove_file(self.path(name)).unwrap();
    }

    pub fn configure(&self, config: &Value) {
        self.write("config.yaml", &format!("{config:#}\n"));
    }

    pub fn apply(&mut self, objects: impl IntoIterator<Item = Value>) {
        for object in objects {
            match &self.cluster {
                Some(cluster) => cluster.apply(&object),
                None => self.write(&manifest_of(&object), &object.to_string()),
            }
            self.applied.push(object);
        }
    }

    pub fn delete(&self, object: &Value) {
        match &self.cluster {
            Some(cluster) => cluster.delete(object),
            None => self.remove(&manifest_of(object)),
        }
    }

    pub fn pod(&mut self) -> Pod {
        self.pod_on(POD_PORT)
    }

    pub fn pod_on(&mut self, port: u16) -> Pod {
        // Another run of the tests may hold an address.
        let pod = (0..2000).find_map(|_| Pod::start(network::next_ipv4(), port).ok());
        self.keep(pod.expect("a Pod address should be free"))
    }

    pub fn ipv6_pod(&mut self) -> Pod {
        self.keep(Pod::start(network::ipv6(), 0).expect("loopback should have IPv6"))
    }

    fn keep(&mut self, pod: Pod) -> Pod {
        self.pods.push(pod.clone());
        pod
    }

    /// A Service with one ready Pod.
    pub fn app(&mut self, name: &str) -> Pod {
        let pod = self.pod();
        self.apply([service(name), slice(name, &[&pod])]);
        pod
    }

    /// An app, served on the host `NAME.test`.
    #[track_caller]
    pub fn served_app(&mut self, name: &str) -> Pod {
        let (pod, host) = (self.app(name), format!("{name}.test"));
        self.apply([ingress(name, &host, name)]);
        self.reaches(http(&host), &pod);
        pod
    }

    // Observing

    fn port_for(&self, request: &Request) -> u16 {
        if request.tls { self.controller.https_port } else { self.controller.http_port }
    }

    pub fn send(&self, request: &Request) -> Reply {
        request.send(self.port_for(request))
    }

    /// The names of the Pods that answer twenty requests.
    pub fn pods_behind(&self, request: &Request) -> BTreeSet<String> {
        (0..20).map(|_| self.send(request).echo().pod).collect()
    }

    fn comes_true(&self, mut holds: impl FnMut() -> bool) -> bool {
        within(PATIENCE, || self.controller.has_died() || holds()) && !self.controller.has_died()
    }

    #[track_caller]
    pub fn until(&self, what: &str, holds: impl FnMut() -> bool) {
        assert!(self.comes_true(holds), "never saw {what}");
    }

    /// Repeats a request until its reply is as wanted, and returns that reply.
    #[track_caller]
    pub fn until_reply(
        &self,
        request: Request,
        what: &str,
        wanted: impl Fn(&Reply) -> bool,
    ) -> Reply {
        let mut reply = Reply::default();
        let seen = self.comes_true(|| {
            reply = self.send(&request);
            wanted(&reply)
        });
        let Reply { status, headers, body, .. } = &reply;
        assert!(
            seen,
            "{request:?} never got {what}; the last reply was {status} {headers:?} {body}"
        );
        reply
    }

    #[track_caller]
    pub fn reaches(&self, request: Request, pod: &Pod) -> Reply {
        self.until_reply(request, &format!("to {}", pod.name()), |reply| {
            reply.echo().pod == pod.name()
        })
    }

    #[track_caller]
    pub fn reaches_only(&self, request: Request, pods: &[&Pod]) {
        let wanted: BTreeSet<_> = pods.iter().map(|pod| pod.name()).collect();
        self.until(&format!("{request:?} go to just {wanted:?}"), || {
            self.pods_behind(&request) == wanted
        });
    }

    #[track_caller]
    pub fn answers(&self, request: Request, status: u16) -> Reply {
        self.until_reply(request, &format!("status {status}"), |reply| reply.status == status)
    }

    #[track_caller]
    pub fn presents(&self, host: &str, certificate: &Certificate) {
        self.until_reply(https(host), "its certificate", |reply| {
            reply.certificate == certificate.der
        });
    }

    /// Waits for a line of the controller's log that matches a regular expression.
    #[track_caller]
    pub fn logs(&self, pattern: &str) {
        let regex = regex::Regex::new(pattern).unwrap();
        self.until(&format!("/{pattern}/ in the log"), || regex.is_match(&self.controller.log()));
    }

    /// Waits until earlier changes have had their turn, by making a later one. Call it before asserting that
    /// something did not happen.
    #[track_caller]
    pub fn settle(&mut self) {
        self.served_app(&format!("later-{}", self.pods.len()));
    }

    fn adds_backends_live(&self) -> bool {
        self.series >= "3.4"
    }

    #[track_caller]
    pub fn without_reload(&mut self, changes: impl FnOnce(&mut Self)) {
        let worker = self.controller.worker();
        changes(self);
        assert_eq!(self.controller.worker(), worker, "HAProxy was reloaded");
    }

    /// For changes that add or remove a backend, which older series can only do by reloading.
    #[track_caller]
    pub fn without_reload_on_3_4(&mut self, changes: impl FnOnce(&mut Self)) {
        if self.adds_backends_live() { self.without_reload(changes) } else { changes(self) }
    }

    /// Repeats each request while `changes` runs, and returns the replies to each.
    pub fn under_traffic<const N: usize>(
        &mut self,
        requests: [Request; N],
        changes: impl FnOnce(&mut Self),
    ) -> [Vec<Reply>; N] {
        let clients = requests.map(|request| {
            let port = self.port_for(&request);
            let (running, ended) = mpsc::channel::<()>();
            let load = thread::spawn(move || {
                let mut replies = vec![request.send(port)];
                while replies.len() < 20_000
                    && ended.recv_timeout(Duration::from_millis(4))
                        == Err(RecvTimeoutError::Timeout)
                {
                    replies.push(request.send(port));
                }
                replies
            });
            (running, load)
        });
        changes(self);
        clients.map(|(running, load)| {
            drop(running);
            load.join().unwrap()
        })
    }

    /// Repeats a request while `changes` runs. Every one must succeed.
    #[track_caller]
    pub fn without_errors(&mut self, request: Request, changes: impl FnOnce(&mut Self)) {
        let [replies] = self.under_traffic([request], changes);
        let failed: Vec<_> = replies.iter().filter(|reply| reply.status != 200).collect();
        assert!(
            failed.is_empty(),
            "{} of {} requests failed, first {:?}",
            failed.len(),
            replies.len(),
            failed[0]
        );
    }
}

impl Drop for World {
    fn drop(&mut self) {
        self.pods.iter().for_each(Pod::stop);
        if let Some(cluster) = &self.cluster {
            self.applied.iter().rev().for_each(|object| cluster.delete(object));
        }
    }
}

fn manifest_of(object: &Value) -> String {
    let text = |path| object.pointer(path).and_then(Value::as_str);
    let namespace = text("/metadata/namespace").filter(|name| *name != "default");
    let parts = [text("/kind"), namespace, text("/metadata/name")];
    format!("manifests/{}.json", parts.into_iter().flatten().collect::<Vec<_>>().join("-"))
}
