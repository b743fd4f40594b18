//! The Pods, certificates and port that a series' names stand for.

use std::collections::BTreeMap;
use std::net::IpAddr;

use super::oracle::{Outcome, Served};
use super::step::*;
use crate::rig::pod::Pod;
use crate::rig::{Certificate, Reply, network};

pub struct Props {
    pods: BTreeMap<Outcome, Pod>,
    certificates: BTreeMap<Served, Certificate>,
    pub gateway_port: u16,
}

impl Props {
    pub fn new() -> Self {
        let (mut pods, mut certificates) = (BTreeMap::new(), BTreeMap::new());
        for namespace in NAMESPACES {
            for service in SERVICES {
                for number in 0..PODS_PER_SERVICE {
                    let ids = POD_PORTS.map(|port| Outcome::Pod(namespace, service, number, port));
                    pods.extend(ids.into_iter().zip(pod_with_each_port()));
                }
            }
            for secret in SECRETS {
                let id = Id(Kind::Secret, namespace, secret);
                let certificate = |number| ((id, number), Certificate::new("unused.test"));
                certificates.extend((0..KEYS_PER_SECRET).map(certificate));
            }
        }
        Self { pods, certificates, gateway_port: network::free_port() }
    }

    pub fn address(&self, namespace: Name, service: Name, number: usize) -> IpAddr {
        self.pods[&Outcome::Pod(namespace, service, number, POD_PORTS[0])].address.ip()
    }

    pub fn certificate(&self, secret: Id, number: usize) -> &Certificate {
        &self.certificates[&(secret, number)]
    }

    pub fn outcome(&self, reply: &Reply) -> Outcome {
        let address = reply.echo().pod.parse().ok();
        match (self.pods.iter().find(|(_, pod)| Some(pod.address) == address), reply.status) {
            (Some((pod, _)), 200) => *pod,
            (_, 200) => reply.body.parse().map_or(Outcome::Status(200), Outcome::Edition),
            (_, 0) => Outcome::NoReply,
            (_, status) => Outcome::Status(status),
        }
    }

    pub fn served(&self, reply: &Reply) -> Option<Served> {
        let mut all = self.certificates.iter();
        all.find(|(_, one)| one.der == reply.certificate).map(|(served, _)| *served)
    }
}

impl Drop for Props {
    fn drop(&mut self) {
        self.pods.values().for_each(Pod::stop);
    }
}

fn pod_with_each_port() -> Vec<Pod> {
    // Another run of the tests may hold an address.
    let attempt = |_| {
        let address = network::next_ipv4();
        POD_PORTS.iter().map(|port| Pod::start(address, *port).ok()).collect()
    };
    (0..2000).find_map(attempt).expect("a Pod address should be free")
}
